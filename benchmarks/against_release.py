"""Seconds from a folder of photos to masks, in each mode of `lite` and with another release, in one run.

    python -m benchmarks.against_release CHECKOUT_OF_THE_RELEASE FOLDER_OF_CLASS_FOLDERS [--modes objects spots]

`spots` needs a folder `background`. Nothing else should run meanwhile, since these are times on the clock.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODES = ("objects", "spots", "regions")


def seconds(code: Path, data: Path, *settings: str) -> str:
    environment = os.environ | {"PYTHONPATH": str(code)}
    environment.pop("OMP_NUM_THREADS", None)
    commands = {
        "run": ["lite", "--dataset", "custom", "--data", str(data), *settings],
        "export": ["latest", "model"],
        "predict": ["model", str(data), "--output", "out"],
    }
    taken = {}
    with tempfile.TemporaryDirectory() as folder:
        environment["HFPL_WORKSPACE"] = str(Path(folder, "workspace"))
        for name, arguments in commands.items():
            start = time.monotonic()
            command = [sys.executable, "-m", "hfpl_patch", name, *arguments]
            result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            if result.returncode:
                raise SystemExit(result.stderr)
            taken[name] = time.monotonic() - start
    return ", ".join(f"{name} {value:.1f}" for name, value in {**taken, "in all": sum(taken.values())}.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--modes", nargs="+", choices=MODES, default=MODES)
    arguments = parser.parse_args()
    data, ours = arguments.data.resolve(), Path(__file__).resolve().parents[1]
    print("the release:", seconds(arguments.release.resolve(), data), flush=True)
    for mode in arguments.modes:
        print(f"{mode}:", seconds(ours, data, f"--set=mode={mode}"), flush=True)


if __name__ == "__main__":
    main()
