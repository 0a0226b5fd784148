"""The layout with COCO's JSON, which gives both the labels and the masks."""

import codecs
import contextlib
import functools
import hashlib
import json
import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.files import read_bytes, read_text
from hfpl_patch.datasets import coco
from hfpl_patch.datasets.custom.contents import Contents, sort
from hfpl_patch.datasets.custom.listing import Listing, Mask, Photo, is_background, split_named
from hfpl_patch.datasets.custom.source import START, Source, start_of
from hfpl_patch.readers import photos
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder
from hfpl_patch.readers.lists import checked
from hfpl_patch.readers.photos import Size

Entry = dict[str, Any]
FAULTS = (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError)


class _Object(NamedTuple):
    """An annotation, in a fifth of the memory of its JSON."""

    image: str
    category: str
    shape: tuple[bytes, ...] | Entry  # the corners of its polygons in 32 bits, or its run lengths; empty for a box


def detect(source: Source) -> list[Path]:
    return [source.file] if source.file else files_in(source.root)


def listing_of(source: Source) -> Listing:
    return read(source.root, detect(source), source.names, source.contents)


def files_in(root: Path) -> list[Path]:
    """The annotation files of a folder. labelme's own, one for each photo, are none."""
    files = sorted(file for file in (*root.glob("*.json"), *root.glob("[aA]nnotations/*.json")) if file.name[0] != ".")
    return [file for file in files if file.name.startswith("instances")] or list(filter(_looks_like_coco, files))


def _looks_like_coco(file: Path) -> bool:
    """Label Studio's notes.json has only categories. In a large file, the other keys may come too late to be seen."""
    start = start_of(file)
    keys = [b'"images"', b'"annotations"', *([b'"categories"'] if file.stat().st_size > START else [])]
    return start.startswith(b"{") and any(key in start for key in keys)


def read(root: Path, files: list[Path], class_names: list[str] | None, contents: Contents | None = None) -> Listing:
    folder = Folder(root, PHOTO_SUFFIXES, files=(contents or sort(root)).photos)
    listing = Listing(f"COCO's JSON ({', '.join(file.name for file in files)})", used=set(files))
    names = ["background"]
    for file in files:
        try:
            content = json.loads(text_of(file), object_hook=_compact)
            categories = _categories(content)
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


def text_of(file: Path) -> str:
    """A large one in ASCII, since a single other letter would double the memory of all."""
    if file.stat().st_size <= limits.TEXT_BYTES:
        return read_text(file)
    if file.stat().st_size > limits.ANNOTATION_BYTES:
        raise UserError(
            f"{file} is larger than the limit of {limits.ANNOTATION_BYTES // limits.MB} MB. Split it into several "
            "files in one folder; or, if it is COCO itself, pass --dataset coco."
        )
    content = read_bytes(file, limits.ANNOTATION_BYTES).removeprefix(codecs.BOM_UTF8)
    if not content.isascii():
        content = re.sub(rb"[\x80-\xff]+", lambda letters: json.dumps(letters[0].decode())[1:-1].encode(), content)
    return content.decode("ascii")


def _id(value: object) -> str:
    """The same for 1, 1.0 and "1"."""
    return str(value).removesuffix(".0")


def _compact(entry: Entry) -> Entry | _Object:
    if "category_id" not in entry or "image_id" not in entry:
        return entry
    shape = entry.get("segmentation") or []
    if isinstance(shape, list):
        polygons = [shape] if shape and not isinstance(shape[0], list) else shape
        shape = tuple(
            np.fromiter(corners, float, len(corners)).astype(np.int32).tobytes() for corners in polygons if corners
        )
    return _Object(_id(entry["image_id"]), _id(entry["category_id"]), shape)


def _categories(content: Entry) -> dict[str, str]:
    """By id, in their order. Roboflow adds one that only groups the others."""
    if not all(isinstance(item, _Object) for item in content["annotations"]):
        raise ValueError("an annotation lacks its image_id or its category_id")
    entries = sorted(content["categories"], key=lambda entry: _id(entry["id"]).zfill(20))
    parents = {entry.get("supercategory") for entry in entries if entry.get("supercategory") != entry["name"]}
    used = {item.category for item in content["annotations"]}
    return {_id(e["id"]): str(e["name"]) for e in entries if _id(e["id"]) in used or e["name"] not in parents}


def _add_photos(
    file: Path, content: Entry, categories: dict[str, str], folder: Folder, listing: Listing, has_splits: bool
) -> None:
    split = (split_named(file.stem) if has_splits else None) or "train"
    objects: dict[str, list[_Object]] = defaultdict(list)
    for item in content["annotations"]:
        objects[item.image].append(item)
    ids = [_id(image["id"]) for image in content["images"]]
    if len(set(ids)) < len(ids) or not objects.keys() <= set(ids):
        raise ValueError("an image id is used twice, or an annotation has no image")
    has_outlines = any(item.shape for item in content["annotations"])
    missing, outlined = [], []
    for image in content["images"]:
        found, own = folder.matches(image["file_name"]), objects[_id(image["id"])]
        if len(found) > 1:
            found = [name for name in found if split_named(os.path.dirname(name)) == split] or found
        if len(found) > 1:
            listing.problems.append(f"{file}: '{image['file_name']}' could be {some(found, 3)}. Give its folder too.")
        elif not found:
            missing.append(image["file_name"])
        else:
            classes = {categories[item.category] for item in own}
            photo = Photo(found[0], folder.path / found[0], {n for n in classes if not is_background(n)}, split)
            if has_outlines and all(item.shape for item in own):  # a box alone makes no mask
                outlined.append((photo, (int(image["height"]), int(image["width"])), own))
            listing.photos.append(photo)
    upright = _drawn_upright(file, outlined, listing)
    for photo, size, own in outlined:
        source = f"{file.name}'s outlines of {photo.name}"
        photo.draw_mask = functools.partial(_mask, source, upright.get(photo.path, size), own, categories)
    if missing:
        listing.problems.append(f"{file} names {len(missing)} photos that {folder.path} lacks: {some(missing, 3)}.")
    listing.problems += [f"{file}: {text}" for text in folder.namesakes(i["file_name"] for i in content["images"])]


def _drawn_upright(file: Path, outlined: list[tuple[Photo, Size, list[_Object]]], listing: Listing) -> dict[Path, Size]:
    """The sizes of the photos that were outlined upright, although their stated size is that before EXIF turns them.

    Some tools do that, and others draw on the pixels as they are stored. A corner outside either size tells which.
    """
    turned: dict[Path, Size] = {}
    as_stored = as_upright = 0
    for photo, (height, width), own in outlined:
        with contextlib.suppress(UserError):  # the survey reports it
            header = photos.header(photo.path)
            if header.orientation < 5 or header.size != (width, height) or width == height:
                continue
            if polygons := [corners for item in own if isinstance(item.shape, tuple) for corners in item.shape]:
                turned[photo.path] = header.size
                right, bottom = np.frombuffer(b"".join(polygons), np.int32).reshape(-1, 2).max(0)
                as_upright += bool(right > width + 1 or bottom > height + 1)
                as_stored += bool(right > height + 1 or bottom > width + 1)
    if not turned:
        return {}
    seen = f"{file} states the width and the height of {len(turned)} photos as they are before EXIF turns them"
    if bool(as_upright) == bool(as_stored):
        listing.problems.append(
            f"{seen}, and nothing tells on which their outlines were drawn. If on the upright photos, swap the two "
            "in the file. If not, remove the photos' EXIF tags."
        )
    else:
        listing.notes.append(f"{seen}. Their outlines fit the photos {'upright' if as_upright else 'as stored'}.")
    return turned if as_upright else {}


def _mask(source: str, size: Size, objects: list[_Object], categories: dict[str, str], class_names: list[str]) -> Mask:
    labels = {key: class_names.index(name) if name in class_names else 0 for key, name in categories.items()}
    fingerprint = hashlib.sha256(repr(size).encode())
    for item in objects:
        shape = b"|".join(item.shape) if isinstance(item.shape, tuple) else repr(item.shape).encode()
        fingerprint.update(b"%d:%b;" % (labels[item.category], shape))

    def annotation(item: _Object) -> Entry:
        shape = [np.frombuffer(each, np.int32) for each in item.shape] if isinstance(item.shape, tuple) else item.shape
        return {"segmentation": shape, "label": labels[item.category]}

    def draw() -> np.ndarray:
        runs = [item.shape for item in objects if isinstance(item.shape, dict)]
        if size[0] * size[1] > limits.PIXELS or any(tuple(run.get("size", ())) != size for run in runs):
            raise UserError(f"{source} do not have the size that is stated for the photo.")
        try:
            return coco.draw(*size, map(annotation, objects))
        except Exception as error:  # OpenCV and pycocotools have errors of their own
            raise UserError(f"{source} cannot be drawn ({error}).") from error

    return Mask(source, fingerprint.hexdigest(), draw)
