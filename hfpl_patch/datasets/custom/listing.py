"""What the reader of a layout finds in the user's folder."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from hfpl_patch.core.errors import some
from hfpl_patch.readers.lists import is_background as is_background

Split = Literal["train", "val", "test"]
MASK_FOLDERS = ("SegmentationClassPNG", "SegmentationClass", "masks", "Masks")


@dataclass(frozen=True)
class Mask:
    source: str  # for messages
    fingerprint: str  # changes with its content
    read: Callable[[], np.ndarray]  # the class ids, at the photo's size


@dataclass
class Photo:
    name: str  # the relative path under which its results come back
    path: Path
    classes: set[str] | None  # None until something says; empty for a photo of nothing
    split: Split = "train"
    mask_file: Path | None = None
    draw_mask: Callable[[list[str]], Mask] | None = None  # given the class names
    mask: Mask | None = None


@dataclass
class Listing:
    layout: str
    photos: list[Photo] = field(default_factory=list)
    class_names: list[str] | None = None  # with the background first, if the dataset has a list of them
    named_classes: set[str] = field(default_factory=set)  # those that it mentions, even if no photo has them
    mask_folders: list[Path] = field(default_factory=list)
    masks_give_labels: bool = False
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    colours: dict[int, int] | None = None  # the class of each packed colour in the masks, if a list gives them
    void_id: int | None = None  # that the masks have instead of 255
    used: set[Path] = field(default_factory=set)  # the files that it has read, apart from photos and masks
    is_guessed: bool = False  # the labels are names of folders, which any file of labels would overrule

    def take_in(self, part: "Listing") -> None:
        self.class_names = self.class_names or part.class_names
        self.colours, self.void_id = self.colours or part.colours, self.void_id or part.void_id
        self.named_classes |= part.named_classes
        self.masks_give_labels |= part.masks_give_labels
        self.is_guessed |= part.is_guessed
        self.used |= part.used
        self.photos += part.photos
        self.mask_folders += part.mask_folders
        self.notes += part.notes
        self.problems += part.problems

    def leave_out(self, names: list[str], why: str) -> None:
        if names:
            self.notes.append(f"Left out {len(names)} {why}: {some(names, 3)}.")


def split_named(name: str) -> Split | None:
    """The split that a folder, a list or a cell stands for."""
    words = set(re.findall(r"[a-z]+", name.lower()))
    if words & {"train", "training", "trainval", "trainaug"}:
        return "train"
    if words & {"val", "valid", "validation", "dev"}:
        return "val"
    return "test" if words & {"test", "testing"} else None


def split_of_path(name: str) -> Split:
    """The split that the folders of a photo's relative path name; else it is for training."""
    return next(filter(None, map(split_named, name.split("/")[:-1])), "train")


def mask_folder_in(root: Path) -> Path | None:
    return next((root / name for name in MASK_FOLDERS if (root / name).is_dir()), None)


def is_among_masks(name: str) -> bool:
    """Whether a file, given by its relative path, lies in a folder of masks or of pictures of them."""
    return any(part in MASK_FOLDERS or part.startswith("Segmentation") for part in name.split("/")[:-1])
