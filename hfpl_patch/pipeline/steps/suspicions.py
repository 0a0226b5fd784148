"""Warnings about outputs that are whole, but probably useless. None fails a step, since a dataset may be unusual."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.manifest.model import Output
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.readers.step_files import read_maps

FEWEST_PHOTOS, MOST_PHOTOS = 5, 12  # by which a class is judged
MOST_OF_THEM = 0.6
LEAST_REGION = 0.001  # of the photo; a smaller one counts as empty
MOST_OF_THE_BORDER = 0.75
CURE = "Look at the masks before you trust them, and try another --seed."


def idle_fsl(step: PlannedStep, losses: list[dict[str, float]]) -> Iterator[str]:
    """A training that was asked for FSL and got none."""
    if step.hooks.get("losses") in ("fsl", "both") and losses and not any(entry["fsl"] for entry in losses):
        yield (
            f"FSL was 0 throughout {step.name}, so it has changed nothing. "
            "Check that the add-on gets maps that vary over the image, and labels that name a class."
        )


def collapsed_cams(step: PlannedStep, work: Path, dataset: Dataset) -> Iterator[str]:
    """A classifier can settle on nothing, or on the background. Without masks, no score would tell."""
    for name, output in step.outputs.items():
        if output.kind != "cams" and (name, output.kind) != ("cams", "scores"):
            continue
        empty, inverted = [], []
        for called, pairs in _sample(dataset, output.split).items():
            cams = (_cam(work / output.path / f"{photo}.npy", label, output, dataset) for photo, label in pairs)
            are_empty, are_inverted = np.mean([(not cam.max() > 0, _fills_the_border(cam)) for cam in cams], axis=0)
            if are_empty >= MOST_OF_THEM:
                empty.append(called)
            if are_inverted >= MOST_OF_THEM:
                inverted.append(called)
        if empty:
            yield f"Most CAMs of {', '.join(empty)} are empty, so {step.name} has found nothing there. {CURE}"
        if inverted:
            yield (
                f"Most CAMs of {', '.join(inverted)} fill the border of their photo. Unless such a class really "
                f"does, {step.name} has taken the background for it. {CURE}"
            )


def _cam(file: Path, label: int, output: Output, dataset: Dataset) -> np.ndarray:
    """A class's map. Where the background has a map too, as in SIPE, that is the region in which the class wins."""
    maps = read_maps(file, dataset.classes, with_background=output.kind == "scores")
    if output.kind == "cams":
        return maps[label]
    region = np.argmax(list(maps.values()), axis=0) == list(maps).index(label)
    return (region & (region.mean() >= LEAST_REGION)).astype(np.float32)


def _sample(dataset: Dataset, split: str) -> dict[str, list[tuple[str, int]]]:
    """By the name of each class that has enough photos, some from all over the list, with the id of the class.

    If no class has enough, all are judged together.
    """
    by_class = defaultdict(list)
    for photo in dataset.splits[split]:
        for label in dataset.labels[photo]:
            by_class[label + 1].append((photo, label + 1))
    groups = {dataset.class_names[label]: pairs for label, pairs in sorted(by_class.items())}
    if all(len(pairs) < FEWEST_PHOTOS for pairs in groups.values()):
        groups = {"all classes": [pair for pairs in groups.values() for pair in pairs]}
    return {
        name: pairs[:: max(len(pairs) // MOST_PHOTOS, 1)][:MOST_PHOTOS]
        for name, pairs in groups.items()
        if len(pairs) >= FEWEST_PHOTOS
    }


def _fills_the_border(cam: np.ndarray) -> bool:
    """The frame lies a little inside the photo, since padding changes a network's outermost pixels."""
    rows, columns = (side // 20 for side in cam.shape)
    frame = np.concatenate([cam[rows], cam[-1 - rows], cam[:, columns], cam[:, -1 - columns]])
    return bool(cam.max() > 0 and np.mean(frame > 0.3 * cam.max()) >= MOST_OF_THE_BORDER)
