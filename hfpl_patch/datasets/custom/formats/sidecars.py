"""The layouts with a file for each photo that names its objects: VOC's XML, labelme's JSON, and DOTA's text."""

import functools
import json
import math
import re
from pathlib import Path
from xml.etree import ElementTree

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import read_bytes, read_text
from hfpl_patch.datasets.custom.contents import Contents, companions
from hfpl_patch.datasets.custom.formats import outlines
from hfpl_patch.datasets.custom.listing import Listing, Photo, is_background, split_of_path
from hfpl_patch.datasets.custom.source import Source, start_of

DOTA_LINE = rb"(?m)^(?:-?[\d.]+ +){8}([^\d\s].*?)(?: +\d)? *\r?$"  # four corners, a class, whether it is difficult
# The suffix of each kind of file, what its start shows, and its name.
KINDS = {
    "xml": (".xml", rb"<annotation", "VOC's XML files"),
    "labelme": (".json", rb'"shapes"', "labelme's JSON files"),
    "dota": (".txt", DOTA_LINE, "DOTA's turned boxes"),
}


def detect(source: Source) -> bool:
    return bool(files_of(source.contents, source.layout))


def listing_of(source: Source) -> Listing:
    return read(source.contents, source.layout, source.names)


def files_of(contents: Contents, kind: str) -> dict[str, str]:
    """By photo. None at all if the first few files are something else."""
    suffix, sign, _ = KINDS[kind]
    candidates = contents.ending_in(suffix)
    files = {photo: found[0] for photo, found in companions(contents.photos, candidates).items()} if candidates else {}
    starts = (start_of(contents.root / file, 4096) for file in list(files.values())[:5])
    return files if any(re.search(sign, start) for start in starts) else {}


def read(contents: Contents, kind: str, class_names: list[str] | None) -> Listing:
    files, listing = files_of(contents, kind), Listing(KINDS[kind][2], class_names=class_names)
    listing.used = {contents.root / name for name in files.values()}
    for name in contents.photos:
        photo = Photo(name, contents.root / name, None, split_of_path(name))
        listing.photos.append(photo)
        try:
            if name in files and kind == "xml":
                photo.classes = classes_in_xml(contents.root / files[name])
            elif name in files and kind == "dota":
                text = read_text(contents.root / files[name]).encode()
                photo.classes = {label.decode() for label in re.findall(DOTA_LINE, text)}
            elif name in files:
                _add_shapes(contents.root / files[name], photo)
        except UserError as error:
            listing.problems += error.problems
    return listing


def classes_in_xml(file: Path) -> set[str]:
    try:
        content = read_bytes(file, limits.TEXT_BYTES)
        if b"<!ENTITY" in content:
            raise ValueError("it defines entities")
        names = {(item.findtext("name") or "").strip() for item in ElementTree.fromstring(content).findall("object")}
    except (UserError, ElementTree.ParseError, ValueError, LookupError) as error:
        raise UserError(f"{file} is not a readable annotation ({error}).") from error
    return {name for name in names if name and not is_background(name)}


def _add_shapes(file: Path, photo: Photo) -> None:
    """Its flags are classes too. Only polygons make a mask."""
    try:
        content = json.loads(read_text(file))
        shapes = [shape for shape in content["shapes"] if shape["label"] != "__ignore__"]
        flags = [name for name, is_set in (content.get("flags") or {}).items() if is_set]
        drawn = [
            (str(shape["label"]), [float(value) for x, y in shape["points"] for value in (x, y)])
            for shape in shapes
            if (shape.get("shape_type") or "polygon") == "polygon" and len(shape["points"]) > 2
        ]
        if not all(math.isfinite(value) for _, corners in drawn for value in corners):
            raise ValueError("a corner is not finite")
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise UserError(f"{file} is not a whole file of labelme's ({error!r}).") from error
    photo.classes = {name for name in (*flags, *(str(shape["label"]) for shape in shapes)) if not is_background(name)}
    if len(drawn) == len(shapes) and not flags:
        photo.draw_mask = functools.partial(outlines.mask_of, file, photo.path, drawn, False)
