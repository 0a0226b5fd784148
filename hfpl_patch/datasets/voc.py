"""PASCAL VOC 2012, read from the user's copy."""

import os
from pathlib import Path

import numpy as np

from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets.catalogue import VOC
from hfpl_patch.datasets.dataset import Dataset, classes_in, files_in
from hfpl_patch.readers.lists import read_ids
from hfpl_patch.readers.step_files import read_dictionary, read_mask

ARCHIVE_MD5 = {"VOCtrainval_11-May-2012.tar": "6cd6e144f989b92b3379bac3b3de84fd"}  # as torchvision publishes it


def find_root(path: Path) -> Path:
    for root in (path, path / "VOC2012", path / "VOCdevkit" / "VOC2012"):
        if (root / "JPEGImages").is_dir():
            return root.resolve()
    raise UserError(f"no JPEGImages folder in {path}. Give --data the VOC2012 folder, or one up to two above it.")


def load(path: Path, lists: dict[str, Path], label_file: Path | None) -> Dataset:
    """Load the images that `lists` name. Without `label_file`, the classes of an image are those in its mask."""
    root = find_root(path)
    images, masks = (root / "JPEGImages").resolve(), (root / "SegmentationClass").resolve()
    splits = {split: read_ids(file) for split, file in lists.items()}
    if label_file:
        labels = {str(name): np.flatnonzero(vector).tolist() for name, vector in read_dictionary(label_file).items()}
    else:
        names = sorted({name for ids in splits.values() for name in ids})
        labels = {name: classes_in(read_mask(masks / f"{name}.png", VOC.classes)) for name in names}
    _refuse_other_photos(images, {name for ids in splits.values() for name in ids})
    return Dataset(
        class_names=VOC.class_names,
        images=images,
        masks=masks,
        splits=splits,
        labels=labels,
        sources=_linked_folders([images, masks]),
    )


def _refuse_other_photos(images: Path, ids: set[str]) -> None:
    """Tell a dataset of one's own from an incomplete VOC."""
    present = files_in(images)
    if present and not any(f"{name}.jpg" in present for name in ids):
        raise UserError(
            f"{images} holds {len(present)} files, such as {min(present)}, but none of the listed JPEG photos, so "
            "it is not PASCAL VOC. For your own photos and lists, use --dataset custom, and `data check custom`."
        )


def _linked_folders(folders: list[Path]) -> tuple[Path, ...]:
    """The folders through which links among the files lead. A container must see them too."""
    found = set()
    for folder in filter(Path.is_dir, folders):
        with os.scandir(folder) as entries:
            links = [entry.path for entry in entries if entry.is_symlink() and entry.is_file()]
        for path in links:
            while os.path.islink(path):
                path = os.path.normpath(os.path.join(os.path.realpath(os.path.dirname(path)), os.readlink(path)))
                found.add(os.path.dirname(path))
    return tuple(Path(folder) for folder in sorted(found))
