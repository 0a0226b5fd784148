"""PASCAL VOC 2012, read from the user's copy."""

from pathlib import Path

import numpy as np

from ..errors import UserError
from ..scoring.readers import read_dictionary
from .dataset import CLASSES, Dataset, read_ids


def find_root(path: Path) -> Path:
    for root in (path, path / "VOC2012", path / "VOCdevkit" / "VOC2012"):
        if (root / "JPEGImages").is_dir():
            return root.resolve()
    raise UserError(f"no JPEGImages folder in {path}. Give --data the VOC2012 folder, or one up to two above it.")


def load(path: Path, lists: dict[str, Path], labels: Path) -> Dataset:
    root = find_root(path)
    return Dataset(
        CLASSES["voc"],
        (root / "JPEGImages").resolve(),
        (root / "SegmentationClass").resolve(),
        {split: read_ids(file) for split, file in lists.items()},
        {str(name): np.flatnonzero(vector).tolist() for name, vector in read_dictionary(labels).items()},
    )
