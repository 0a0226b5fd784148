"""Datumaro's own JSON, which CVAT also exports: a file for each subset, in the folder `annotations`."""

import functools
import json
from pathlib import Path
from typing import Any

import numpy as np
from pycocotools import mask as rle

from hfpl_patch.core.files import digest
from hfpl_patch.datasets.custom.formats import entries, shapes
from hfpl_patch.datasets.custom.formats.coco_json import text_of
from hfpl_patch.datasets.custom.formats.entries import Entry, Parsed
from hfpl_patch.datasets.custom.listing import Listing
from hfpl_patch.datasets.custom.source import Source, start_of
from hfpl_patch.readers.photos import Size

OUTLINES = ("polygon", "mask", "ellipse")


def detect(source: Source) -> list[Path]:
    starts = {file: start_of(file) for file in source.files(".json")}
    return [
        f
        for f, start in starts.items()
        if start[:1] == b"{" and b'"items"' in start and b'"categories"' in start and b'"image_id"' not in start
    ]


def listing_of(source: Source) -> Listing:
    return entries.listing_of("Datumaro's JSON", detect(source) or source.files(".json"), _parse, source)


def _parse(file: Path) -> Parsed:
    content = json.loads(text_of(file))
    names = [str(label["name"]) for label in content["categories"].get("label", {}).get("labels", [])]
    return Parsed([_entry(item, file.stem, names) for item in content["items"]], names)


def _entry(item: dict[str, Any], subset: str, names: list[str]) -> Entry:
    image = item.get("image") or item.get("media") or {}
    size = image.get("size")
    entry = Entry(str(image.get("path") or item["id"]), subset, (int(size[0]), int(size[1])) if size else None)
    labelled = [one for one in item.get("annotations", []) if one.get("label_id") is not None]
    outlined = {one.get("group") for one in labelled if one["type"] in OUTLINES} - {None, 0}
    for one in sorted(labelled, key=lambda one: one.get("z_order", 0)):
        if one["label_id"] < 0:
            raise ValueError("a label_id is negative")
        label = names[one["label_id"]]
        if one["type"] == "label":
            entry.tags.add(label)
        elif one["type"] == "polygon":
            entry.shapes.append(shapes.polygon(label, one["points"]))
        elif one["type"] == "ellipse":
            first, last = np.reshape(one["points"], (2, 2))
            degrees = one.get("attributes", {}).get("rotation", 0)
            entry.shapes.append(shapes.ellipse(label, (first + last) / 2, (last - first) / 2, degrees))
        elif one["type"] == "mask":
            entry.shapes.append(shapes.Shape(label, digest(one["rle"]), functools.partial(_inside, one["rle"])))
        elif one.get("group") not in outlined:
            entry.boxed.add(label)
    return entry


def _inside(runs: dict[str, Any], size: Size) -> np.ndarray:
    """A mask is in COCO's run lengths."""
    if tuple(runs["size"]) != size:
        raise ValueError("a mask has another size than its photo")
    if isinstance(runs["counts"], list):
        return shapes.from_lengths(np.array(runs["counts"], int), (size[1], size[0])).T
    return np.asarray(rle.decode(runs) > 0)
