"""A dataset as the steps see it, and id lists as people save them."""

import dataclasses
import io
import re
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path, PurePosixPath

import numpy as np
from PIL import Image

from ..errors import UserError
from ..files import digest, file_digest, read_text, write_atomic

CLASSES = {"voc": 21, "coco": 81}  # with the background


@dataclass(frozen=True)
class Dataset:
    """`images/<id>.jpg` and `masks/<id>.png`. `labels` lists each image's classes, counted from 0."""

    classes: int
    images: Path
    masks: Path
    splits: dict[str, list[str]]
    labels: dict[str, list[int]]
    sources: tuple[Path, ...] = ()  # folders that links among the images lead to
    blank_masks: Path | None = None  # for "eval" when it is the test split: upstream insists on masks

    @cached_property
    def identities(self) -> dict[str, str]:
        """Per split; changes with its ids, its labels, or any byte of its images and masks."""

        @cache
        def of(name: str) -> list[object]:
            files = (self.images / f"{name}.jpg", self.masks / f"{name}.png")
            return [name, self.labels.get(name), *(file_digest(file) for file in files if file.exists())]

        return {split: digest([of(name) for name in ids]) for split, ids in self.splits.items()}

    def scored_on(self, split: str) -> "Dataset":
        """With `split` as the one that the final network predicts. No file is hashed again."""
        other = dataclasses.replace(self, splits={**self.splits, "eval": self.splits[split]})
        vars(other)["identities"] = {**self.identities, "eval": self.identities[split]}
        return other

    def size(self, name: str) -> tuple[int, int]:
        with open_image(self.images / f"{name}.jpg") as image:
            return image.height, image.width


def open_image(path: Path) -> Image.Image:
    try:
        return Image.open(path)
    except OSError as error:
        raise UserError(f"{path} is not a readable image. Download the dataset again.") from error


def save_image(path: Path, image: Image.Image) -> None:
    buffer = io.BytesIO()
    image.save(buffer, "PNG" if path.suffix == ".png" else "JPEG", quality=95)
    write_atomic(path, buffer.getvalue())


def classes_in(mask: np.ndarray) -> list[int]:
    return [int(value) - 1 for value in np.unique(mask) if value not in (0, 255)]


def read_ids(path: Path) -> list[str]:
    """One image per line: an id, a file name or a path, perhaps followed by other columns."""
    cells = (re.split(r"[\s,;]+", line.strip())[0].strip("\"'") for line in read_text(path).splitlines())
    names = (PurePosixPath(cell.replace("\\", "/")).name for cell in cells if cell)
    return list(dict.fromkeys(re.sub(r"(?i)\.(jpe?g|png|npy)$", "", name) for name in names))
