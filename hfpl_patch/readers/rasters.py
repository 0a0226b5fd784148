"""Reads TIFFs as microscopes, satellites and GDAL write them: with many bands or bits, in planes, and with nodata."""

import contextlib
import logging
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError

if TYPE_CHECKING:
    from tifffile import TiffPage

SIGNS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
NODATA, ORIENTATION, PROFILE = 42113, 274, 34675  # tags
MIN_IS_BLACK, RGB = 1, 2  # kinds of colour
STRIP = 256  # rows that are worked on at once
BYTES = 600 * limits.MB  # of the decoded bands


@dataclass(frozen=True)
class Raster:
    size: tuple[int, int]  # height and width, as stored
    bands: int
    is_deep: bool  # it has more than 8 bits a band
    has_alpha: bool  # or so its last band claims
    nodata: float | None
    orientation: int
    pages: int
    profile: bytes | None


@contextlib.contextmanager
def first_page(path: Path) -> Iterator["TiffPage"]:
    """Raises ValueError or OSError for a file that is damaged."""
    import tifffile  # late, as few datasets need it

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # its errors come back as exceptions
    own = tifffile.TiffFileError  # older releases do not derive it from ValueError
    try:
        with tifffile.TiffFile(path) as file:
            yield file.pages.first
    except (KeyError, IndexError, TypeError, RuntimeError, ArithmeticError, struct.error, own) as error:
        raise ValueError(str(error)) from error


def is_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in SIGNS


def describe(path: Path) -> Raster | None:
    """None for any other file, and for a TIFF that is an ordinary picture of 8 bits, which Pillow reads."""
    if not is_tiff(path):
        return None
    with first_page(path) as page:
        nodata = page.tags.valueof(NODATA)
        nodata = float(str(nodata).replace(",", ".")) if str(nodata or "").strip() else None
        is_ordinary = page.bitspersample <= 8 and page.samplesperpixel == (3 if page.photometric == RGB else 1)
        if page.photometric not in (MIN_IS_BLACK, RGB) or (is_ordinary and nodata is None):
            return None
        raster = Raster(
            size=(page.imagelength, page.imagewidth),
            bands=page.samplesperpixel,
            is_deep=page.bitspersample > 8,
            has_alpha=page.samplesperpixel in (2, 4) and any(page.extrasamples[-1:]),
            nodata=nodata,
            orientation=int(page.tags.valueof(ORIENTATION, 1)),
            pages=len(page.parent.pages),
            profile=page.tags.valueof(PROFILE),
        )
        if not all(raster.size) or page.dtype is None or page.dtype.kind not in "biuf":
            raise ValueError("it holds no picture")
        pixels = raster.size[0] * raster.size[1]
        if pixels > limits.PIXELS or page.nbytes > BYTES:
            raise UserError(
                f"{path} is {raster.size[1]} x {raster.size[0]} with {raster.bands} bands; the limit is "
                f"{limits.PIXELS:,} pixels, and {BYTES // limits.MB} MB when decoded. Shrink it, or cut it into tiles."
            )
        return raster


def bands(path: Path) -> np.ndarray:
    """H x W x bands, as they are stored."""
    with first_page(path) as page:
        planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    return planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)


def is_nodata(values: np.ndarray, nodata: float | None) -> np.ndarray:
    """Like `values`: whether each holds no measurement."""
    is_missing = ~np.isfinite(values) if values.dtype.kind == "f" else np.zeros(values.shape, bool)
    if nodata is None:
        return is_missing
    with np.errstate(over="ignore"):
        return is_missing | (values == (values.dtype.type(nodata) if values.dtype.kind == "f" else nodata))


def without_data(path: Path, raster: Raster) -> np.ndarray | None:
    """The pixels in which no band has a measurement, or None if the file names no nodata value."""
    if raster.nodata is None:
        return None
    return np.concatenate([is_nodata(strip[..., :3], raster.nodata).all(2) for strip in _strips(bands(path))])


def picture(path: Path, raster: Raster) -> np.ndarray:
    """The first band, or the first three, in 8 bits. An alpha band follows if it really is one."""
    stored = bands(path)
    colours = stored[..., : 3 if raster.bands >= 3 else 1]
    shown = colours if colours.dtype == np.uint8 else _in_8_bits(colours, raster.nodata)
    if raster.has_alpha and stored.dtype == np.uint8 and _is_alpha(stored[..., -1]):
        return stored
    return shown[..., 0] if shown.shape[2] == 1 else shown


def _is_alpha(band: np.ndarray) -> bool:
    """GDAL marks any fourth band of 8 bits as alpha, infrared too. In a real one, most pixels are clear or opaque."""
    sample = band[:: len(band) // STRIP + 1]
    return bool(np.mean((sample == 0) | (sample == 255)) > 0.5 and sample.any())


def _in_8_bits(colours: np.ndarray, nodata: float | None) -> np.ndarray:
    """A camera's colours fill the lower 10 to 16 bits. Any other values are stretched. Nodata becomes black."""
    measured = (strip[~is_nodata(strip, nodata)] for strip in _strips(colours))
    ends = [(values.min(), values.max()) for values in measured if values.size] or [(0, 0)]
    lowest, highest = np.min(ends), np.max(ends)
    shown = np.empty(colours.shape, np.uint8)
    for strip, target in zip(_strips(colours), _strips(shown), strict=True):
        values = np.where(is_nodata(strip, nodata), lowest, strip)
        if colours.shape[2] == 3 and colours.dtype == np.uint16:
            target[:] = np.where(is_nodata(strip, nodata), 0, values >> max(int(highest).bit_length() - 8, 0))
        else:
            factor = 255 / max(float(np.float32(highest) - np.float32(lowest)), 1e-12)
            target[:] = ((values.astype(np.float32) - np.float32(lowest)) * factor).round()
    return shown


def _strips(values: np.ndarray) -> list[np.ndarray]:
    return [values[top : top + STRIP] for top in range(0, len(values), STRIP)]
