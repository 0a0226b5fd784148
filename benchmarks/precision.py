"""Times one update of each baseline's classifier at full width, in float32 and in bfloat16.

    python benchmarks/precision.py VOC2012 --workspace DIR

Both precisions run through the real training script, one after the other, on the same photos and with both losses.
The weights are random, but for ResNet-50. The time is the median between two backward passes.
"""

import argparse
from pathlib import Path

from real_photos import SIDE, WEIGHTS, write_dataset

from hfpl_patch import Machine, Project, Request
from hfpl_patch.pipeline.planning.plan import weights_of

# The classifier's step, and a batch that makes an update last some seconds on one core.
CLASSIFIERS = {
    "seam": ("train-cam", 2),
    "sipe": ("train-cam", 8),
    "pmm": ("train-multi-scale", 2),
    "mctformer": ("train-cam", 16),
    "spatial-bce": ("train-cam-1", 2),
}
UPDATES = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("voc", type=Path)
    parser.add_argument("--workspace", type=Path, required=True)
    parser.add_argument("--gpus", default="none")
    parser.add_argument("--baselines", nargs="+", choices=CLASSIFIERS, default=list(CLASSIFIERS))
    args = parser.parse_args()
    project, machine = Project(args.workspace / "workspace"), Machine(runtime="local", gpus=args.gpus)

    print("| Classifier | Batch | float32, s | bfloat16, s | Speed-up |\n|---|---|---|---|---|")
    for baseline in args.baselines:
        step, batch = CLASSIFIERS[baseline]
        data = write_dataset(args.voc, args.workspace / f"photos-{batch * UPDATES}", batch * UPDATES)
        training = next(planned for planned in project.plan(Request(baseline, "custom")).steps if planned.name == step)
        (name,) = weights_of([training.spec])
        source: object = WEIGHTS.get(name)
        if source is None:
            stand_in = Request(baseline, "custom", smoke=True, until=f"weights-{name}")
            source = project.run(stand_in, data=data, machine=machine).output(f"weights-{name}")
        seconds = []
        for precision in ("fp32", "bf16"):
            settings = {"cam.epochs": 1, "cam.batch": batch, "cam.crop": SIDE, "cam.lr": 1e-5, "workers": 1}
            overrides = settings | {"precision": precision}
            request = Request(baseline, "custom", overrides=overrides, until=step, weights={name: source})
            seconds.append(project.run(request, data=data, machine=machine).step(step).seconds_per_pass or 0)
        print(
            f"| {baseline} | {batch} | {seconds[0]:.2f} | {seconds[1]:.2f} | {seconds[0] / seconds[1]:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
