"""Warnings about outputs that are whole, but probably useless. None fails a step, since a dataset may be unusual."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.readers.step_files import read_maps

FEWEST_PHOTOS, MOST_PHOTOS = 5, 12  # by which a class is judged
MOST_OF_THEM = 0.6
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
    for output in (output for output in step.outputs.values() if output.kind == "cams"):
        empty, inverted = [], []
        for label, photos in _sample(dataset, output.split).items():
            files = (work / output.path / f"{photo}.npy" for photo in photos)
            cams = (read_maps(file, dataset.classes, with_background=False)[label] for file in files)
            are_empty, are_inverted = np.mean([(not cam.max() > 0, _fills_the_border(cam)) for cam in cams], axis=0)
            if are_empty >= MOST_OF_THEM:
                empty.append(dataset.class_names[label])
            if are_inverted >= MOST_OF_THEM:
                inverted.append(dataset.class_names[label])
        if empty:
            yield f"Most CAMs of {', '.join(empty)} are empty, so {step.name} has found nothing there. {CURE}"
        if inverted:
            yield (
                f"Most CAMs of {', '.join(inverted)} fill the border of their photo. Unless such a class really "
                f"does, {step.name} has taken the background for it. {CURE}"
            )


def _sample(dataset: Dataset, split: str) -> dict[int, list[str]]:
    """For the id of each class that has enough photos, some from all over the list."""
    by_class = defaultdict(list)
    for photo in dataset.splits[split]:
        for label in dataset.labels[photo]:
            by_class[label + 1].append(photo)
    return {
        label: photos[:: max(len(photos) // MOST_PHOTOS, 1)][:MOST_PHOTOS]
        for label, photos in sorted(by_class.items())
        if len(photos) >= FEWEST_PHOTOS
    }


def _fills_the_border(cam: np.ndarray) -> bool:
    """The frame lies a little inside the photo, since padding changes a network's outermost pixels."""
    rows, columns = (side // 20 for side in cam.shape)
    frame = np.concatenate([cam[rows], cam[-1 - rows], cam[:, columns], cam[:, -1 - columns]])
    return bool(cam.max() > 0 and np.mean(frame > 0.3 * cam.max()) >= MOST_OF_THE_BORDER)
