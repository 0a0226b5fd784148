"""Decodes the file of a mask into numbers or colours. What they mean is for masks.py to say."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageFile, ImageOps

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.readers import arrays
from hfpl_patch.readers.palette import PALETTE, VOID

SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".gif", ".webp")
# What Pillow raises for a file that is damaged, foreign or huge.
IMAGE_FAULTS = (OSError, SyntaxError, ValueError, EOFError, Image.DecompressionBombError)


@dataclass(frozen=True)
class Pixels:
    values: np.ndarray  # H x W
    is_coloured: bool = False  # then `values` are packed RGB
    palette: np.ndarray | None = None  # packed RGB by value, unless the palette is VOC's


def pack(colours: np.ndarray) -> np.ndarray:
    """One integer for each RGB value."""
    red, green, blue = (colours[..., channel].astype(np.int32) for channel in range(3))
    return red << 16 | green << 8 | blue


def open_within_limit(path: Path) -> ImageFile.ImageFile:
    """Open an image without decoding it. Raises one of IMAGE_FAULTS, or a UserError if it is too large."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        image = Image.open(path)
    if image.width * image.height > limits.PIXELS:
        image.close()
        raise UserError(f"{path} is {image.width} x {image.height}; the limit is {limits.PIXELS:,} pixels. Shrink it.")
    return image


def decode(path: Path, classes: int) -> Pixels:
    if path.suffix.lower() in arrays.SUFFIXES:
        return Pixels(_whole_numbers(np.squeeze(np.asarray(arrays.load(path))), path))
    try:
        with open_within_limit(path) as image:
            if image.format == "PNG" and any(str(tile[3]).endswith(("A;16B", "RGB;16B")) for tile in image.tile):
                return _deep_colours(path)
            if "exif" in image.info:
                ImageOps.exif_transpose(image, in_place=True)
            return _of_image(image, classes, path)
    except IMAGE_FAULTS as error:
        raise UserError(f"{path} is not a readable mask: {error}") from error


def _of_image(image: Image.Image, classes: int, path: Path) -> Pixels:
    if image.mode == "1":
        return Pixels(np.asarray(image.convert("L")))
    if image.mode in ("L", "F") or image.mode.startswith("I"):
        return Pixels(_whole_numbers(np.asarray(image), path))
    if image.mode == "LA":
        grey, alpha = np.moveaxis(np.asarray(image), 2, 0)
        return Pixels(_apply_alpha(grey, alpha, drawn=VOID))
    if image.mode in ("P", "PA"):
        indices = np.asarray(image if image.mode == "P" else image.getchannel(0))
        palette = np.frombuffer(bytes(image.getpalette() or []), np.uint8).reshape(-1, 3)
        is_standard = np.array_equal(palette[:classes], PALETTE[: len(palette[:classes])])
        # An optimiser keeps only the colours in use, so void may follow the first few classes.
        has_moved_void = len(palette) < 256 and (palette == PALETTE[VOID]).all(1).any()
        if indices.max() >= len(palette) or (is_standard and not has_moved_void):
            return Pixels(indices)
        return Pixels(indices, palette=pack(palette))
    if image.mode == "RGBA":
        channels = np.asarray(image)
        return Pixels(_apply_alpha(pack(channels), channels[..., 3], drawn=0xFFFFFF), is_coloured=True)
    return Pixels(pack(np.asarray(image.convert("RGB"))), is_coloured=True)


def _apply_alpha(values: np.ndarray, alpha: np.ndarray, drawn: int) -> np.ndarray:
    """What is transparent is background. If only the alpha varies, the opaque part is the object."""
    if alpha.min() == alpha.max():
        return values
    opaque = values if values.any() else np.full_like(values, drawn)
    return np.where(alpha > 0, opaque, 0).astype(values.dtype)


def _deep_colours(path: Path) -> Pixels:
    """OpenCV writes 16 bits a channel, of which Pillow would keep the upper 8: all zeros, for class ids."""
    channels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH)
    if channels is None:
        raise OSError("it is damaged")
    return Pixels(pack(channels[..., ::-1] // (256 if channels.max() > VOID else 1)), is_coloured=True)


def _whole_numbers(values: np.ndarray, path: Path) -> np.ndarray:
    if values.ndim != 2 or values.dtype.kind not in "biuf" or values.size == 0:
        raise UserError(f"{path} is not a mask: it must hold one number for each pixel. Are these CAMs? See --kind.")
    if values.dtype == np.uint8:
        return values
    if values.dtype.kind == "f" and not (np.isfinite(values).all() and np.array_equal(values, np.rint(values))):
        raise UserError(f"{path} holds fractions, not class ids. Was it resized with interpolation?")
    numbers = values.astype(np.int64)
    numbers[(numbers == -1) | (numbers == 0xFFFF)] = VOID
    return numbers
