"""CVAT's own XML, which it calls "CVAT for images 1.1"."""

import functools
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import digest, read_bytes
from hfpl_patch.datasets.custom.formats import entries, shapes
from hfpl_patch.datasets.custom.formats.entries import Entry, Parsed
from hfpl_patch.datasets.custom.listing import Listing
from hfpl_patch.datasets.custom.source import Source, start_of
from hfpl_patch.readers.photos import Size

PIECE = 1 << 20  # bytes that are parsed at once


def detect(source: Source) -> list[Path]:
    return [file for file in source.files(".xml") if re.search(rb"<annotations[\s>]", start_of(file, 4096))]


def listing_of(source: Source) -> Listing:
    if not (files := detect(source)):
        raise UserError(f"{source.file} is not CVAT's XML. For a file beside each photo, give --data their folder.")
    return entries.listing_of("CVAT's XML", files, _parse, source)


def _parse(file: Path) -> Parsed:
    """Each photo's elements are dropped once they are read, as a tree takes ten times the file's size."""
    content, parsed = read_bytes(file, limits.ANNOTATION_BYTES), Parsed([])
    if b"<!ENTITY" in content:
        raise ValueError("it defines entities")
    parser: ElementTree.XMLPullParser[ElementTree.Element] = ElementTree.XMLPullParser()
    try:
        for start in range(0, len(content), PIECE):
            parser.feed(content[start : start + PIECE])
            for event in parser.read_events():
                assert isinstance(event[-1], ElementTree.Element)
                _take(event[-1], file, parsed)
        parser.close()
    except ElementTree.ParseError as error:
        raise ValueError(str(error)) from error
    return parsed


def _take(element: ElementTree.Element, file: Path, parsed: Parsed) -> None:
    if element.tag == "track":
        raise UserError(f"{file} has the tracks of a video. Export it as 'CVAT for images 1.1'.")
    if element.tag == "labels":
        parsed.classes += [label.findtext("name", "").strip() for label in element if not label.findtext("parent")]
    if element.tag == "image":
        parsed.entries.append(_entry(element, element.get("subset") or file.stem))
        element.clear()


def _entry(image: ElementTree.Element, subset: str) -> Entry:
    size = (int(image.get("height") or 0), int(image.get("width") or 0))
    entry = Entry(image.attrib["name"], subset, size if all(size) else None)
    outlined = {item.get("group_id") for item in image if item.tag in ("polygon", "mask", "ellipse")} - {None, "0"}
    for item in sorted(image, key=lambda item: int(item.get("z_order", 0))):
        label, facts = item.attrib["label"].strip(), item.attrib
        if item.tag == "tag":
            entry.tags.add(label)
        elif item.tag == "polygon":
            entry.shapes.append(shapes.polygon(label, [float(value) for value in re.split("[,;]", facts["points"])]))
        elif item.tag == "ellipse":
            centre, radii = ([float(facts[key + axis]) for axis in "xy"] for key in "cr")
            entry.shapes.append(shapes.ellipse(label, centre, radii, float(facts.get("rotation", 0))))
        elif item.tag == "mask":
            box = [int(float(facts[key])) for key in ("left", "top", "width", "height")]
            inside = functools.partial(_inside, facts["rle"], box)
            entry.shapes.append(shapes.Shape(label, digest([facts["rle"], box]), inside))
        elif item.get("group_id") not in outlined:
            entry.boxed.add(label)
    return entry


def _inside(lengths: str, box: list[int], size: Size) -> np.ndarray:
    """A mask's run lengths go through its box, row by row."""
    left, top, width, height = box
    if min(box) < 0 or left + width > size[1] + 1 or top + height > size[0] + 1:
        raise ValueError("a mask lies outside its photo")
    inside = np.zeros((size[0] + 1, size[1] + 1), bool)
    inside[top : top + height, left : left + width] = shapes.from_lengths(
        np.array(lengths.split(","), int), (height, width)
    )
    return inside[:-1, :-1]
