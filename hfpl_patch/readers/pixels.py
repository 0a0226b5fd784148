"""Decodes the file of a mask into numbers or colours. What they mean is for masks.py to say."""

import contextlib
import struct
import threading
import warnings
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from PIL import ExifTags, Image, ImageFile, UnidentifiedImageError

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.readers import arrays, plain_png, rasters
from hfpl_patch.readers.palette import PALETTE, VOID

SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".gif", ".webp")
# What Pillow raises for a file that is damaged, foreign or huge.
IMAGE_FAULTS = (OSError, SyntaxError, ValueError, EOFError, Image.DecompressionBombError)
TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
LARGE_PIXELS = 16_000_000
_LARGE_IMAGE = threading.Lock()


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
        try:
            image = _open(path)
        except Image.DecompressionBombError as error:
            raise UserError(f"{path} is larger than the limit of {limits.PIXELS:,} pixels. Shrink it.") from error
    _refuse_above(limits.DEEP_PIXELS if has_deep_colours(image) else limits.PIXELS, image, path)
    return image


def _open(path: Path) -> ImageFile.ImageFile:
    try:
        return Image.open(path)
    except UnidentifiedImageError:
        import pillow_heif  # late, as few datasets need it. A phone may also give such a file the name .jpg

        pillow_heif.register_heif_opener()
        return Image.open(path)


def _refuse_above(limit: int, image: Image.Image, path: Path) -> None:
    if image.width * image.height > limit:
        image.close()
        kind = "" if limit == limits.PIXELS else " at its number of bits"
        raise UserError(f"{path} is {image.width} x {image.height}; the limit is {limit:,} pixels{kind}. Shrink it.")


def in_turn(image: Image.Image) -> contextlib.AbstractContextManager[object]:
    """Threads decode large images one at a time, since each takes most of a gigabyte."""
    return in_turn_for(image.size)


def in_turn_for(size: tuple[int, int]) -> contextlib.AbstractContextManager[object]:
    return _LARGE_IMAGE if size[0] * size[1] > LARGE_PIXELS else contextlib.nullcontext()


def has_deep_colours(image: ImageFile.ImageFile) -> bool:
    """Whether it has 16 bits for each of several channels, of which Pillow would keep the upper 8."""
    return image.format == "PNG" and any(str(tile[3]).endswith(("A;16B", "RGB;16B")) for tile in image.tile)


def deep_colours(path: Path) -> np.ndarray:
    """H x W x 3, RGB in 16 bits."""
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    channels = cv2.imdecode(np.fromfile(path, np.uint8), flags)
    if channels is None:
        raise OSError("it is damaged")
    return channels[..., ::-1]


def orientation_of(image: Image.Image) -> int:
    """EXIF's; 1 is upright as stored. Pillow decodes a whole PNG to look for late tags, and turns a TIFF by itself."""
    if "exif" not in image.info or image.format == "TIFF":
        return 1
    try:
        found = image.getexif().get(ExifTags.Base.Orientation, 1)
    except (*IMAGE_FAULTS, struct.error, TypeError):  # a viewer would pass over such tags too
        return 1
    return found if found in TURNS else 1


def upright(image: Image.Image, orientation: int) -> Image.Image:
    """Pillow's `exif_transpose` also writes the tags anew, which fails for many a camera's."""
    return image.transpose(TURNS[orientation]) if orientation in TURNS else image


def decode(path: Path, classes: int) -> Pixels:
    if path.suffix.lower() in arrays.SUFFIXES:
        return Pixels(_whole_numbers(np.squeeze(np.asarray(arrays.load(path))), path))
    if plain := plain_png.decode(path):
        values, palette = plain
        return Pixels(values) if palette is None else _of_palette(values, palette, classes)
    try:
        if raster := rasters.describe(path):
            return _of_raster(path, raster, classes)
        with open_within_limit(path) as image:
            if image.mode not in ("1", "L", "P"):
                _refuse_above(limits.DEEP_PIXELS, image, path)
            with in_turn(image):
                if has_deep_colours(image):
                    channels = deep_colours(path)
                    return Pixels(pack(channels // (256 if channels.max() > VOID else 1)), is_coloured=True)
                return _of_image(upright(image, orientation_of(image)), classes, path)
    except IMAGE_FAULTS as error:
        raise UserError(f"{path} is not a readable mask: {error}") from error


def _of_raster(path: Path, raster: rasters.Raster, classes: int) -> Pixels:
    """Nodata is void, unless it is a class id: GIS programs often declare the background's 0 as nodata."""
    if raster.size[0] * raster.size[1] > limits.DEEP_PIXELS and (raster.is_deep or raster.bands > 1):
        raise UserError(f"{path} is larger than the limit of {limits.DEEP_PIXELS:,} pixels at its bits. Shrink it.")
    with in_turn_for(raster.size):
        values = rasters.bands(path)
        if raster.bands > 1:
            channels = (values // (256 if values.max() > VOID else 1)).astype(np.uint8)
            channels = channels if raster.has_alpha else channels[..., :3] if raster.bands > 2 else channels[..., 0]
            return _of_image(upright(Image.fromarray(channels), raster.orientation), classes, path)
        is_void = rasters.is_nodata(values[..., 0], None if raster.nodata in range(classes) else raster.nodata)
        numbers = _whole_numbers(np.where(is_void, np.uint8(VOID), values[..., 0]), path)
        if raster.orientation in TURNS:
            numbers = np.asarray(upright(Image.fromarray(numbers.astype(np.int32)), raster.orientation))
        return Pixels(numbers)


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
        return _of_palette(indices, bytes(image.getpalette() or []), classes)
    if image.mode == "RGBA":
        channels = np.asarray(image)
        return Pixels(_apply_alpha(pack(channels), channels[..., 3], drawn=0xFFFFFF), is_coloured=True)
    return Pixels(pack(np.asarray(image.convert("RGB"))), is_coloured=True)


def _of_palette(indices: np.ndarray, colours: bytes, classes: int) -> Pixels:
    palette = np.frombuffer(colours, np.uint8).reshape(-1, 3)
    is_standard = PALETTE.tobytes().startswith(colours[: 3 * classes])
    # An optimiser keeps only the colours in use, so void may follow the first few classes.
    has_moved_void = len(palette) < 256 and (palette == PALETTE[VOID]).all(1).any()
    if (is_standard and not has_moved_void) or indices.max() >= len(palette):
        return Pixels(indices)
    return Pixels(indices, palette=pack(palette))


def _apply_alpha(values: np.ndarray, alpha: np.ndarray, drawn: int) -> np.ndarray:
    """What is transparent is background. If only the alpha varies, the opaque part is the object."""
    if alpha.min() == alpha.max():
        return values
    opaque = values if values.any() else np.full_like(values, drawn)
    return np.where(alpha > 0, opaque, 0).astype(values.dtype)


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
