"""One image with a single object per class, and the Gaussian CAM that it starts from."""

import random
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets.custom import mask_files
from hfpl_patch.datasets.custom.survey import Item, survey
from hfpl_patch.datasets.dataset import classes_in
from hfpl_patch.readers import photos
from hfpl_patch.readers.folders import without_suffix
from hfpl_patch.readers.palette import VOID
from hfpl_patch.readers.step_files import read_mask

SPECK = 0.02  # parts of a mask below this share of the object do not count as objects


@dataclass(frozen=True)
class Sample:
    name: str
    label: int
    photo: np.ndarray
    truth: np.ndarray


def choose(root: Path, seed: int) -> list[Sample]:
    """From the training photos that have masks, or else from the others. `root` is read as a custom dataset."""
    found = survey(root, cache=None, only_masked=True)
    found.raise_problems()
    masked = [item for item in found.items if item.photo.mask]
    items = sorted([item for item in masked if "train" in item.splits] or masked, key=_name)
    random.Random(seed).shuffle(items)
    chosen: dict[int, Sample] = {}
    for item in items:
        if len(item.labels) == 1 and item.labels[0] + 1 in chosen:
            continue
        truth = mask_files.checked(item.photo, item.header.size, item.header.orientation)
        labels = [index + 1 for index in classes_in(truth)]
        if len(labels) == 1 and labels[0] not in chosen and _is_single(item, truth == labels[0]):
            photo = np.asarray(photos.read(item.photo.path, photos.LONGEST_SIDE))
            truth = photos.sampled(truth, (photo.shape[0], photo.shape[1]))
            if (truth == labels[0]).any():
                chosen[labels[0]] = Sample(_name(item), labels[0], photo, truth)
    if not chosen:
        raise UserError(f"{root} has no mask with a single object, which the study needs. A few are enough.")
    return [chosen[label] for label in sorted(chosen)]


def _name(item: Item) -> str:
    return without_suffix(item.photo.name)


def _is_single(item: Item, region: np.ndarray) -> bool:
    """By VOC's instance mask where there is one; otherwise the class must be one connected region."""
    file = item.photo.mask_file
    if file and (instances := file.parent.parent / "SegmentationObject" / file.name).is_file():
        return len(classes_in(read_mask(instances, VOID))) == 1
    areas = np.bincount(cv2.connectedComponents(region.astype(np.uint8))[1][region])
    return np.count_nonzero(areas > SPECK * areas.sum()) == 1


def shrink(sample: Sample, size: int) -> np.ndarray:
    """The photo in 0..1, with a longer side of `size`."""
    height, width = (max(round(side * size / max(sample.truth.shape)), 2) for side in sample.truth.shape)
    return np.asarray(Image.fromarray(sample.photo).resize((width, height), Image.Resampling.BILINEAR)) / 255


def gaussian_logits(sample: Sample, shape: tuple[int, ...]) -> np.ndarray:
    """2 G - 1, where G peaks at 1 and has the mean and the two variances of the object's pixels."""
    exponents = []
    for pixels, full, small in zip(np.nonzero(sample.truth == sample.label), sample.truth.shape, shape, strict=True):
        centres = (np.arange(small) + 0.5) * full / small - 0.5
        exponents.append((centres - pixels.mean()) ** 2 / (2 * max(pixels.var(), 1)))
    return 2 * np.exp(-np.add.outer(*exponents)) - 1
