"""A dataset as the steps see it."""

import dataclasses
import math
import os
import statistics
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from PIL import Image

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import digest
from hfpl_patch.core.stored import Record
from hfpl_patch.datasets.catalogue import Extent
from hfpl_patch.datasets.digests import Digests
from hfpl_patch.readers.step_files import read_mask

SAMPLE = 200  # photos whose size stands for that of all


class Original(Record):
    """The user's photo that an image is a copy of."""

    names: list[str]  # its relative paths; several if the dataset has it more than once
    size: tuple[int, int]  # height and width, upright


@dataclass(frozen=True)
class Dataset:
    """The images of one run, as `images/<id>.jpg` and `masks/<id>.png`, with their classes and splits."""

    class_names: tuple[str, ...]  # the background comes first
    images: Path
    masks: Path
    splits: dict[str, list[str]]
    labels: dict[str, list[int]]  # each image's classes, counted from 0 without the background
    sources: tuple[Path, ...] = ()  # folders that links among the images lead to
    blank_masks: Path | None = None  # for "eval" when it is the test split: upstream insists on masks
    full_sizes: dict[str, int] = field(default_factory=dict)  # for a trial: of the splits that it has sampled
    working_copy: Path | None = None  # for a custom dataset: the folder that holds its copy
    originals: dict[str, Original] = field(default_factory=dict)  # likewise, by id
    unmasked: frozenset[str] = frozenset()  # likewise: the ids whose masks are all void, for lack of real ones
    # Shared by the selections that are made from this dataset, so that no file is hashed twice.
    digests: Digests = field(default_factory=Digests, repr=False, compare=False)
    plain_images: Path | None = None  # what the steps read instead of `images`, if some are not plain RGB
    corrections: Path | None = None  # the folder of the masks of --corrections
    corrected: tuple[str, ...] = ()  # their ids, which are never scored

    @property
    def classes(self) -> int:
        """The number of classes, with the background."""
        return len(self.class_names)

    @cached_property
    def identities(self) -> dict[str, str]:
        """A digest of each split, which changes with its ids, its labels, or any byte of its images and masks.

        A custom dataset's masks have a digest of their own, "masks", so that adding some repeats no training.
        """
        names = dict.fromkeys(name for ids in self.splits.values() for name in ids)
        images = self.digests.of(self.images, (f"{name}.jpg" for name in names))
        masks = self.digests.of(self.masks, (f"{name}.png" for name in names))
        apart = {}
        if self.working_copy:
            apart, masks = {"masks": digest({name: masks[f"{name}.png"] for name in names})}, {}

        if self.corrections:
            apart["corrections"] = digest(self.digests.of(self.corrections, (f"{name}.png" for name in self.corrected)))

        def describe(name: str) -> list[object]:
            return [name, self.labels.get(name), *filter(None, (images.get(f"{name}.jpg"), masks.get(f"{name}.png")))]

        return {split: digest([describe(name) for name in ids]) for split, ids in self.splits.items()} | apart

    @cached_property
    def extents(self) -> dict[str, Extent]:
        """How large each split is. The pixels are those of a sample."""
        return {
            split: Extent(
                photos=len(ids),
                pixels=statistics.mean(math.prod(self.size(name)) for name in ids[:: len(ids) // SAMPLE + 1]),
                classes=statistics.fmean(len(self.labels.get(name, ())) for name in ids),
            )
            for split, ids in self.splits.items()
        }

    @cached_property
    def lacks_a_background(self) -> bool:
        """Whether it has true masks, and none of them shows any background. As a rule the first one tells."""
        names = dict.fromkeys(name for split in self.splits for name in self.masked(split))
        return bool(names) and all(read_mask(self.masks / f"{name}.png", self.classes).all() for name in names)

    def __getstate__(self) -> dict[str, object]:
        """A campaign's jobs get the identities, and need not carry a digest of each file."""
        return {**vars(self), "identities": self.identities, "digests": Digests()}

    def scored_on(self, split: str) -> "Dataset":
        """This dataset with `split` as the one that the final network predicts."""
        full_sizes = {**self.full_sizes, "eval": self.full_sizes[split]} if self.full_sizes else {}
        return dataclasses.replace(self, splits={**self.splits, "eval": self.splits[split]}, full_sizes=full_sizes)

    def masked(self, split: str) -> list[str]:
        """The ids of a split that can be scored."""
        return [name for name in self.splits[split] if name not in self.unmasked and name not in self.corrected]

    def size(self, name: str) -> tuple[int, int]:
        with open_image(self.images / f"{name}.jpg") as image:
            return image.height, image.width


def files_in(folder: Path) -> set[str]:
    """The names of a folder's files; none if there is no such folder. One listing is quicker than asking for each."""
    if not folder.is_dir():
        return set()
    with os.scandir(folder) as entries:
        return {entry.name for entry in entries if entry.is_file()}


def open_image(path: Path) -> Image.Image:
    try:
        return Image.open(path)
    except OSError as error:
        if not path.exists():
            raise UserError(f"{path} is missing. For photos in other formats, use --dataset custom.") from error
        raise UserError(f"{path} is not a readable image. Replace it, or download the dataset again.") from error


def classes_in(mask: np.ndarray) -> list[int]:
    return [int(value) - 1 for value in np.unique(mask) if value not in (0, 255)]
