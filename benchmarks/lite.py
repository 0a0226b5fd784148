"""Scores `lite` with each choice of losses, and times the way from a folder of photos to masks.

    python -m benchmarks.lite TRAINING_FOLDER [--test PHOTOS MASKS] [--seeds 1 2 3] [--losses both] [--set ...]

Without --test, it gives the scores of the training photos' CAMs.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import hfpl_patch
from hfpl_patch.readers.pairing import names_in
from hfpl_patch.scoring.evaluate import evaluate


def scores(
    project: hfpl_patch.Project, request: hfpl_patch.Request, data: Path, test: list[Path] | None
) -> list[float]:
    """J and F."""
    run = project.run(request, data=data)
    if test is None:
        found = run.step("score-cams").to_json()["scores"]
        return [found["J"], found["F"]]
    with tempfile.TemporaryDirectory() as scratch:
        hfpl_patch.predict(project.export(run, Path(scratch, "model")), test[0], Path(scratch, "out"))
        found = evaluate(Path(scratch, "out/masks"), test[1], names_in(test[1]), len(run.class_names))
    return [found["J"], found["F"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--test", type=Path, nargs=2, metavar=("PHOTOS", "MASKS"))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--losses", nargs="+", default=["both", "fsl", "isl", "none"])
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    overrides = dict(setting.split("=") for setting in arguments.set)
    until = None if arguments.test else "score-cams"
    with tempfile.TemporaryDirectory() as workspace:
        project = hfpl_patch.Project(workspace)
        for losses in arguments.losses:
            rows = []
            for seed in arguments.seeds:
                started = time.monotonic()
                request = hfpl_patch.Request(
                    "lite", "custom", losses=losses, seed=seed, overrides=overrides, until=until
                )
                rows.append(scores(project, request, arguments.data, arguments.test))
                seconds = time.monotonic() - started
                print(f"{losses}, seed {seed}: J {rows[-1][0]:.2f}, F {rows[-1][1]:.2f}, {seconds:.0f} s", flush=True)
            j, f = map(statistics.mean, zip(*rows, strict=True))
            print(f"{losses}, mean: J {j:.2f}, F {f:.2f}", flush=True)


if __name__ == "__main__":
    main()
