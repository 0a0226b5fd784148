"""Processor time and peak memory of the commands on a custom dataset, as it is and with ten times its photos.

    python -m benchmarks.own_photos FOLDER_OF_CLASS_FOLDERS [--set mode=spots ...]

The further photos are crops of the given ones, since equal files would count once.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image


def multiply(source: Path, target: Path, times: int) -> int:
    photos = sorted(source.glob("*/*.jpg"))
    for photo in photos:
        (target / photo.parent.name).mkdir(parents=True, exist_ok=True)
        with Image.open(photo) as image:
            for number in range(times):
                cropped = image.convert("RGB").crop((number, 0, image.width, image.height))
                cropped.save(target / photo.parent.name / f"{photo.stem}-{number}.jpg", quality=92)
    return times * len(photos)


def measure(*arguments: object) -> str:
    """The processor seconds of a command, and the peak memory of its largest process."""
    command = [sys.executable, "-m", "hfpl_patch", *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    return f"{usage.ru_utime + usage.ru_stime:.0f} s, {usage.ru_maxrss / 1024:.0f} MB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    source, settings = arguments.data, [f"--set={setting}" for setting in arguments.set]
    for times in (1, 10):
        with tempfile.TemporaryDirectory() as name:
            data, model, where = Path(name, "data"), Path(name, "model"), ["--workspace", Path(name, "workspace")]
            print(f"{multiply(source, data, times)} photos", flush=True)
            print("  data check:", measure("data", "check", "custom", "--data", data, *where), flush=True)
            print("  run lite:", measure("run", "lite", "--data", data, *settings, *where), flush=True)
            print("  export:", measure("export", "latest", model, *where), flush=True)
            print("  predict:", measure("predict", model, data, "--output", Path(name, "out")), flush=True)


if __name__ == "__main__":
    main()
