"""Seconds from a folder of photos to masks with each backbone of `lite`, and to learn from corrections, in one run.

    python -m benchmarks.backbones FOLDER_OF_CLASS_FOLDERS [--corrections MASKS] [--rounds 3] [--set KEY=VALUE ...]

Nothing else should run meanwhile, since these are times on the clock. The backbones take turns, each in a new
workspace, and the last lines give their medians.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BACKBONES = ("efficientnet", "dinov2")


def timed(folder: str, *arguments: object) -> float:
    environment = os.environ | {"HFPL_WORKSPACE": str(Path(folder, "workspace"))}
    environment.pop("OMP_NUM_THREADS", None)
    start = time.monotonic()
    command = [sys.executable, "-m", "hfpl_patch", *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if result.returncode:
        raise SystemExit(result.stderr)
    return time.monotonic() - start


def seconds(backbone: str, data: Path, settings: list[str], corrections: Path | None) -> dict[str, float]:
    run = ["run", "lite", "--data", data, "--backbone", backbone, *(f"--set={setting}" for setting in settings)]
    with tempfile.TemporaryDirectory() as folder:
        taken = {"run": timed(folder, *run), "export": timed(folder, "export", "latest", "model")}
        taken["masks of the training photos"] = sum(taken.values())
        taken["predict"] = timed(folder, "predict", "model", data, "--output", "out")
        if corrections and backbone == "dinov2":
            taken["corrections"] = timed(folder, *run, "--corrections", corrections.resolve())
    return taken


def show(title: str, times: dict[str, float]) -> None:
    print(f"{title}:", ", ".join(f"{name} {value:.1f}" for name, value in times.items()), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--corrections", type=Path)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    rounds: dict[str, list[dict[str, float]]] = {name: [] for name in BACKBONES}
    for number in range(1, arguments.rounds + 1):
        for name, times in rounds.items():
            times.append(seconds(name, arguments.data.resolve(), arguments.set, arguments.corrections))
            show(f"round {number}, {name}", times[-1])
    for name, times in rounds.items():
        show(name, {command: statistics.median(one[command] for one in times) for command in times[0]})


if __name__ == "__main__":
    main()
