"""The layout with COCO's JSON, which gives both the labels and the masks."""

import functools
import json
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.files import digest, read_text
from hfpl_patch.datasets import coco
from hfpl_patch.datasets.custom.label_table import photos_in
from hfpl_patch.datasets.custom.listing import Listing, Mask, Photo, is_background, mask_folder_in, split_named
from hfpl_patch.readers.folders import Folder
from hfpl_patch.readers.lists import checked

Entry = dict[str, Any]
FAULTS = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)


def files_in(root: Path) -> list[Path]:
    """The annotation files of a folder. labelme's own, one for each photo, are none."""
    files = sorted(file for file in (*root.glob("*.json"), *root.glob("[aA]nnotations/*.json")) if file.name[0] != ".")
    return [file for file in files if file.name.startswith("instances")] or list(filter(_looks_like_coco, files))


def _looks_like_coco(file: Path) -> bool:
    with file.open("rb") as opened:
        start = opened.read(1 << 20).replace(b"\0", b"")
    return any(key in start for key in (b'"images"', b'"annotations"', b'"categories"'))


def read(root: Path, files: list[Path], class_names: list[str] | None) -> Listing:
    folder = photos_in(root)
    listing = Listing(f"COCO's JSON ({', '.join(file.name for file in files)})")
    listing.mask_folders = list(filter(None, [mask_folder_in(root)]))
    names = ["background"]
    for file in files:
        try:
            content = json.loads(read_text(file, limits.JSON_BYTES))
            categories = {c["id"]: str(c["name"]) for c in sorted(content["categories"], key=lambda c: c["id"])}
            names += [name for name in dict.fromkeys(categories.values()) if name not in names]
            _add_photos(file, content, categories, folder, listing, has_splits=len(files) > 1)
        except FAULTS as error:
            raise UserError(f"{file} is not a whole COCO annotation file ({error!r}). Export it again.") from error
    listing.class_names = class_names or checked([names[0], *(n for n in names if not is_background(n))], files[0])
    listed = {photo.name for photo in listing.photos}
    listing.leave_out([name for name in folder.files if name not in listed], "photos that the JSON does not list")
    top = os.path.commonpath([os.path.dirname(name) for name in listed]) if listed else ""
    for photo in listing.photos:
        photo.name = Path(photo.name).relative_to(top).as_posix()
    return listing


def _add_photos(
    file: Path, content: Entry, categories: dict[Any, str], folder: Folder, listing: Listing, has_splits: bool
) -> None:
    split = (split_named(file.stem) if has_splits else None) or "train"
    objects: dict[Any, list[tuple[str, Any]]] = defaultdict(list)
    for item in content["annotations"]:
        objects[item["image_id"]].append((categories[item["category_id"]], item.get("segmentation")))
    ids = [image["id"] for image in content["images"]]
    if len(set(ids)) < len(ids) or not objects.keys() <= set(ids):
        raise ValueError("an image id is used twice, or an annotation has no image")
    has_outlines = any(shape for own in objects.values() for _, shape in own)
    missing = []
    for image in content["images"]:
        found, own = folder.matches(image["file_name"]), objects[image["id"]]
        if len(found) > 1:
            found = [name for name in found if split_named(os.path.dirname(name)) == split] or found
        if len(found) > 1:
            listing.problems.append(f"{file}: '{image['file_name']}' could be {some(found, 3)}. Give its folder too.")
        elif not found:
            missing.append(image["file_name"])
        else:
            photo = Photo(found[0], folder.path / found[0], {n for n, _ in own if not is_background(n)}, split)
            if has_outlines and all(shape for _, shape in own):  # a box alone makes no mask
                size = (int(image["height"]), int(image["width"]))
                photo.draw_mask = functools.partial(_mask, f"{file.name}'s outlines of {found[0]}", size, own)
            listing.photos.append(photo)
    if missing:
        listing.problems.append(f"{file} names {len(missing)} photos that {folder.path} lacks: {some(missing, 3)}.")


def _mask(source: str, size: tuple[int, int], objects: list[tuple[str, Any]], class_names: list[str]) -> Mask:
    shapes = [{"segmentation": s, "label": class_names.index(n) if n in class_names else 0} for n, s in objects]

    def draw() -> np.ndarray:
        runs = [shape for _, shape in objects if isinstance(shape, dict)]
        if size[0] * size[1] > limits.PIXELS or any(tuple(run.get("size", ())) != size for run in runs):
            raise UserError(f"{source} do not have the size that is stated for the photo.")
        try:
            return coco.draw(*size, shapes)
        except Exception as error:  # OpenCV and pycocotools have errors of their own
            raise UserError(f"{source} cannot be drawn ({error}).") from error

    return Mask(source, digest([size, shapes]), draw)
