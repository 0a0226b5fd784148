"""Seconds from a folder of photos to masks, in each mode of `lite` and with another release, in one run.

    python -m benchmarks.against_release CHECKOUT_OF_THE_RELEASE FOLDER_OF_CLASS_FOLDERS [--modes spots] [--rounds 3]

`spots` needs a folder `background`. Nothing else should run meanwhile, since these are times on the clock.
The contenders take turns, and the last lines give each one's medians.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODES = ("objects", "spots", "regions")


def seconds(code: Path, data: Path, *settings: str) -> dict[str, float]:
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
    return taken | {"in all": sum(taken.values())}


def show(title: str, times: dict[str, float]) -> None:
    print(f"{title}:", ", ".join(f"{name} {value:.1f}" for name, value in times.items()), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--modes", nargs="+", choices=MODES, default=MODES)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    data, ours = arguments.data.resolve(), Path(__file__).resolve().parents[1]
    rounds: dict[str, list[dict[str, float]]] = {name: [] for name in ("the release", *arguments.modes)}
    for number in range(1, arguments.rounds + 1):
        for name, times in rounds.items():
            if name in MODES:
                times.append(seconds(ours, data, f"--set=mode={name}"))
            else:
                times.append(seconds(arguments.release.resolve(), data))
            show(f"round {number}, {name}", times[-1])
    for name, times in rounds.items():
        show(name, {command: statistics.median(one[command] for one in times) for command in times[0]})


if __name__ == "__main__":
    main()
