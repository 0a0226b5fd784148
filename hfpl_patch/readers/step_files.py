"""Reads one mask or CAM file by itself, as the steps write them. For whole folders, see masks.py and cams.py."""

from pathlib import Path
from typing import Any

import numpy as np

from hfpl_patch.core.errors import UserError
from hfpl_patch.readers import arrays, cams, masks, pixels


def read_dictionary(path: Path) -> dict[Any, Any]:
    """Read a dictionary of arrays, as numpy.save writes it."""
    content = arrays.load(path)
    if not isinstance(content, dict):
        raise UserError(f"{path} holds no dictionary of arrays.")
    return content


def read_mask(path: Path, classes: int) -> np.ndarray:
    """Read the class ids of a grey, palette or VOC-coloured image. 255 is void."""
    found, census = pixels.decode(path, classes), masks.Census()
    census.add(path, found)
    has_colours = found.is_coloured or found.palette is not None
    return masks.decide(census, classes, asked="auto" if has_colours else "ids").translate(found, path)


def read_maps(path: Path, classes: int, with_background: bool) -> dict[int, np.ndarray]:
    """Class id -> H x W map, in ascending order. Files without a background count their classes from 0."""
    return cams.Coding(classes, has_background=with_background).read(path)


def check_size(path: Path, found: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if found != expected:
        sizes = [" x ".join(map(str, shape)) for shape in (found, expected)]
        raise UserError(f"{path} is {sizes[0]} pixels, but its image is {sizes[1]}.")


def has_background(path: Path) -> bool:
    """Whether key 0 of a file is the background: by its layout, or as its maps are a CRF's probabilities."""
    return cams.decide([path], classes=255, present=lambda _: set(range(1, 256))).has_background
