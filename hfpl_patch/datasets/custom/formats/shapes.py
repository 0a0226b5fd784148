"""The shapes that labelling tools draw, and the mask that they make together."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pycocotools import mask as rle

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import digest
from hfpl_patch.datasets.custom.listing import Mask, is_background
from hfpl_patch.readers import photos
from hfpl_patch.readers.palette import VOID
from hfpl_patch.readers.photos import Size

IGNORED = ("ignored", "__ignore__", "void")  # labels that stand for void
FAULTS = (ValueError, KeyError, TypeError, AttributeError, IndexError, OverflowError, RecursionError)


@dataclass(frozen=True)
class Shape:
    label: str
    fingerprint: str
    inside: Callable[[Size], np.ndarray]  # whether each pixel of a photo of that size belongs to it


def polygon(label: str, corners: Sequence[float], unit: float | None = None) -> Shape:
    """It holds the pixels whose centres lie inside. The corners are in pixels, or in `unit`s of the photo's sides."""
    points = np.array(corners, float).reshape(-1, 2)
    if len(points) < 3 or not np.isfinite(points).all():
        raise ValueError("a polygon needs three finite corners")
    return Shape(label, digest([points.tolist(), unit]), functools.partial(inside_polygon, points, unit))


def inside_polygon(points: np.ndarray, unit: float | None, size: Size) -> np.ndarray:
    points = (points * size[::-1] / unit if unit else points).clip(-max(size), 2 * max(size))
    return np.asarray(rle.decode(rle.frPyObjects([points.ravel().tolist()], *size)[0]) > 0)


def ellipse(label: str, centre: Sequence[float], radii: Sequence[float], degrees: float) -> Shape:
    turned = np.exp(1j * np.linspace(0, 2 * math.pi, 180, endpoint=False))
    points = complex(*centre) + (radii[0] * turned.real + 1j * radii[1] * turned.imag) * np.exp(
        1j * math.radians(degrees)
    )
    return polygon(label, np.stack([points.real, points.imag], axis=1).ravel().tolist())


def from_lengths(lengths: np.ndarray, size: Size) -> np.ndarray:
    """From the lengths of the stretches outside and inside, row by row."""
    if lengths.min(initial=0) < 0 or lengths.sum() > size[0] * size[1]:
        raise ValueError(f"its run lengths do not fit {size[1]} x {size[0]} pixels")
    flat = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)
    return np.pad(flat, (0, size[0] * size[1] - len(flat))).reshape(size)


def mask_of(
    origin: str, photo: Path, size: Size | None, shapes: list[Shape], keeps_strokes: bool, class_names: list[str]
) -> Mask:
    """Later shapes cover earlier ones. `size` is what the tool has stated, if it has."""

    def id_of(label: str) -> int:
        return class_names.index(label) if label in class_names else VOID * (label in IGNORED)

    def draw() -> np.ndarray:
        canvas = size or photos.header(photo).size
        if not 0 < canvas[0] * canvas[1] <= limits.PIXELS:
            raise UserError(f"{origin} state a size of {canvas[1]} x {canvas[0]} pixels. Export them again.")
        mask, is_drawn, overlaps = np.zeros(canvas, np.uint8), np.zeros(canvas, bool), False
        for shape in shapes:
            try:
                inside = shape.inside(canvas)
                overlaps |= is_background(shape.label) and bool(mask[inside].any())
                mask[inside], is_drawn[inside] = id_of(shape.label), True
            except FAULTS as error:
                raise UserError(f"{origin} cannot be drawn ({error}). Export them again.") from error
        if keeps_strokes and not overlaps and any(is_background(shape.label) for shape in shapes):
            mask[~is_drawn] = VOID  # a background that cuts no hole can only be a stroke
        return mask

    return Mask(origin, digest([size, keeps_strokes, [[id_of(s.label), s.fingerprint] for s in shapes]]), draw)
