"""Trains SIPE at full width from real ImageNet weights on VOC photos, with and without ISL and FSL.

    python benchmarks/real_photos.py VOC2012 --workspace DIR

VOC2012 holds JPEGImages and SegmentationClass. The script prints a Markdown table of the scores at the CAMs and at the
pseudo-labels, beside those of a centred disc, which needs no training. Repeat the command to go on after a stop.
"""

import argparse
import itertools
import statistics
from pathlib import Path

import numpy as np
from PIL import Image

from hfpl_patch import Machine, Project, Request, Run
from hfpl_patch.datasets.catalogue import VOC
from hfpl_patch.report.comparison import gain

WEIGHTS = {"resnet50": "hf:timm/resnet50.a1_in1k@767268603ca0cb0bfe326fa87277f19c419566ef"}
CLASSES = ("aeroplane", "bird", "bus", "car", "cat", "cow", "dog", "horse", "person", "train")
SIDE, VOID = 224, 255
SETTINGS: dict[str, object] = {
    "cam.epochs": 10,
    "cam.batch": 8,
    "cam.crop": SIDE,
    "cam.resize_min": 140,
    "cam.resize_max": 280,
    "cam.lr": 0.3,
    "cam.scales": [1.0, 1.5],
    "irn.epochs": 5,
    "irn.batch": 8,
    "irn.crop": SIDE,
    "irn.pad": SIDE,
    "workers": 1,
}
STAGES = {"CAMs": "score-cams", "Pseudo-labels": "score-pseudo-labels"}


def write_dataset(voc: Path, folder: Path, count: int) -> Path:
    """Take photos that show only `CLASSES`, for each class in turn, and resize them to squares."""
    numbers = np.full(256, -1)
    numbers[[0, VOID, *map(VOC.class_names.index, CLASSES)]] = [0, VOID, *range(1, len(CLASSES) + 1)]
    masks, by_class = {}, {number: list[str]() for number in range(1, len(CLASSES) + 1)}
    for file in sorted((voc / "SegmentationClass").glob("*.png")):
        mask = numbers[np.array(Image.open(file).resize((SIDE, SIDE), Image.Resampling.NEAREST))]
        if mask.min() >= 0 and _labels(mask):
            masks[file.stem] = mask.astype(np.uint8)
            by_class[_labels(mask)[0]].append(file.stem)
    names = [name for row in itertools.zip_longest(*by_class.values()) for name in row if name][:count]
    if len(names) < count:
        raise SystemExit(f"{voc} has only {len(names)} photos of these classes.")
    rows = ["file,labels"]
    for part in ("images", "masks"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    for name in names:
        photo = Image.open(voc / "JPEGImages" / f"{name}.jpg").resize((SIDE, SIDE), Image.Resampling.BICUBIC)
        photo.save(folder / "images" / f"{name}.jpg", quality=95)
        Image.fromarray(masks[name]).save(folder / "masks" / f"{name}.png")
        rows.append(f'images/{name}.jpg,"{", ".join(CLASSES[label - 1] for label in _labels(masks[name]))}"')
    (folder / "labels.csv").write_text("\n".join(rows) + "\n")
    (folder / "classes.txt").write_text("\n".join(CLASSES) + "\n")
    return folder


def _labels(mask: np.ndarray) -> list[int]:
    return [int(label) for label in np.unique(mask) if label not in (0, VOID)]


def disc_j(folder: Path) -> float:
    """The J of a centred disc of each photo's first class, at the radius that scores best."""
    truths = np.stack([np.array(Image.open(file)) for file in sorted((folder / "masks").iterdir())])
    first = np.array([_labels(truth)[0] for truth in truths])[:, None, None]
    distance, counted = np.hypot(*(np.indices((SIDE, SIDE)) - (SIDE - 1) / 2)) / SIDE, truths != VOID

    def j(discs: np.ndarray) -> float:
        pairs = (((discs == c) & counted, truths == c) for c in range(len(CLASSES) + 1))
        return 100 * statistics.mean(float((ours & true).sum() / (ours | true).sum()) for ours, true in pairs)

    return max(j(first * (distance <= radius)) for radius in np.arange(0.2, 0.51, 0.05))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("voc", type=Path)
    parser.add_argument("--workspace", type=Path, required=True)
    parser.add_argument("--photos", type=int, default=104)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--precision", choices=["fp32", "bf16"], default="bf16")
    parser.add_argument("--gpus", default="none")
    args = parser.parse_args()

    data = write_dataset(args.voc, args.workspace / f"photos-{args.photos}", args.photos)
    project, machine = Project(args.workspace / "workspace"), Machine(runtime="local", gpus=args.gpus)
    runs: dict[str, dict[int, Run]] = {"none": {}, "both": {}}
    for seed, losses in itertools.product(range(1, args.seeds + 1), runs):
        settings = SETTINGS | {"precision": args.precision}
        request = Request(
            "sipe", "custom", losses=losses, seed=seed, overrides=settings, weights=WEIGHTS, until="score-pseudo-labels"
        )
        run = runs[losses][seed] = project.run(request, data=data, machine=machine)
        scores = {stage: round(_score(run, step, "J"), 1) for stage, step in STAGES.items()}
        print(f"{losses}, seed {seed}: J {scores}, {sum(s.seconds for s in run.steps) / 60:.1f} minutes", flush=True)

    print(f"\nA centred disc has J {disc_j(data):.1f} on these {args.photos} photos.\n")
    print("| Stage | Score | `none` | `both` | Gain, with its 95% interval |\n|---|---|---|---|---|")
    for (stage, step), key in itertools.product(STAGES.items(), "JF"):
        none, both = ({seed: _score(run, step, key) for seed, run in runs[losses].items()} for losses in runs)
        means = (f"{statistics.mean(scores.values()):.1f}" for scores in (none, both))
        print(f"| {stage} | {key} | {' | '.join(means)} | {gain(none, both)} |")


def _score(run: Run, step: str, key: str) -> float:
    scores = run.scores_of(step)
    assert scores is not None
    return scores.headline[key]


if __name__ == "__main__":
    main()
