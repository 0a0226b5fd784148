"""Opens the user's photos as they look on a screen, and moves masks between their size and the working size."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from PIL import ExifTags, Image, ImageOps

from hfpl_patch.core.errors import UserError
from hfpl_patch.readers.folders import without_suffix
from hfpl_patch.readers.pixels import IMAGE_FAULTS, open_within_limit

LONGEST_SIDE = 500  # as in VOC, to which the baselines' crops, scales and memory are fitted
SHORTEST_SIDE = 72  # AffinityNet finds no pixel pairs in much less
Size = tuple[int, int]  # height, width


@dataclass(frozen=True)
class Header:
    size: Size  # upright
    orientation: int  # EXIF's; 1 is upright as stored
    is_plain_jpeg: bool  # in RGB and upright, so that every library reads it alike


def header(path: Path) -> Header:
    """Look at a photo without decoding it."""
    try:
        with open_within_limit(path) as image:
            return _header(image)
    except IMAGE_FAULTS as error:
        raise _unreadable(path, error) from error


def _header(image: Image.Image) -> Header:
    # Pillow decodes a whole PNG to look for late tags, and turns a TIFF by itself.
    has_tags = "exif" in image.info and image.format != "TIFF"
    orientation = image.getexif().get(ExifTags.Base.Orientation, 1) if has_tags else 1
    size = (image.width, image.height) if orientation in (5, 6, 7, 8) else (image.height, image.width)
    is_plain = image.format == "JPEG" and image.mode == "RGB" and orientation == 1
    return Header(size, orientation if orientation in range(1, 9) else 1, is_plain)


def read(path: Path, longest_side: int | None = None) -> Image.Image:
    """Decode a photo into upright RGB. With `longest_side`, a larger one is shrunk to that."""
    try:
        with open_within_limit(path) as image:
            facts = _header(image)
            height, width = within(facts.size, longest_side) if longest_side else facts.size
            if longest_side:
                image.draft(None, (2 * max(height, width),) * 2)  # a large JPEG decodes much faster at a fraction
            image.load()
            upright = ImageOps.exif_transpose(image) if facts.orientation != 1 else image
            return _as_rgb(upright).resize((width, height), Image.Resampling.LANCZOS)
    except IMAGE_FAULTS as error:
        raise _unreadable(path, error) from error


def _as_rgb(image: Image.Image) -> Image.Image:
    if image.mode == "F" or image.mode.startswith("I"):
        # Cameras use any part of the 16 bits, and Pillow would turn all above 255 white.
        values = np.nan_to_num(np.asarray(image, np.float32))
        stretched = (values - values.min()) * (255 / max(float(np.ptp(values)), 1e-12))
        return Image.fromarray(stretched.round().astype(np.uint8)).convert("RGB")
    if image.has_transparency_data:
        return Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA")).convert("RGB")
    return image.convert("RGB")


def _unreadable(path: Path, error: Exception) -> UserError:
    if not path.exists():
        return UserError(f"{path} is missing, or is a link that leads nowhere.")
    return UserError(f"{path} is not a readable photo ({error}). Replace or remove it.")


def within(size: Size, longest_side: int) -> Size:
    factor = min(longest_side / max(size), 1)
    return max(round(size[0] * factor), 1), max(round(size[1] * factor), 1)


def working_size(size: Size, longest_side: int = LONGEST_SIDE) -> Size:
    """The size at which the networks see a photo. A tiny one is enlarged, and a narrow strip is stretched."""
    factor = min(max(SHORTEST_SIDE / min(size), 1), longest_side / max(size))
    return max(round(size[0] * factor), SHORTEST_SIDE), max(round(size[1] * factor), SHORTEST_SIDE)


def at_working_size(path: Path, longest_side: int = LONGEST_SIDE) -> Image.Image:
    height, width = working_size(header(path).size, longest_side)
    return read(path, longest_side).resize((width, height), Image.Resampling.LANCZOS)


def turned_like(mask: np.ndarray, orientation: int) -> np.ndarray:
    """Turn a mask that was drawn on a photo's pixels as they are stored."""
    image = Image.fromarray(mask)
    image.getexif()[ExifTags.Base.Orientation] = orientation
    return np.asarray(ImageOps.exif_transpose(image))


def sampled(mask: np.ndarray, size: Size) -> np.ndarray:
    """Resize a mask by taking the nearest pixel."""
    return np.asarray(Image.fromarray(mask).resize(size[::-1], Image.Resampling.NEAREST))


def strongest(maps: dict[int, np.ndarray], size: Size) -> np.ndarray:
    """The mask of the class whose map is highest, after resizing each. Only one is held at full size at a time."""
    mask, best = np.zeros(size, np.uint8), np.full(size, -np.inf, np.float32)
    for label, values in maps.items():
        resized = cv2.resize(values.astype(np.float32), size[::-1], interpolation=cv2.INTER_LINEAR)
        mask[resized > best] = label
        np.maximum(best, resized, out=best)
    return mask


def enlarged(mask: np.ndarray, size: Size) -> np.ndarray:
    """Resize a mask so that its contours stay smooth."""
    if mask.shape == size:
        return mask
    return strongest({int(label): mask == label for label in np.unique(mask)}, size)


def stems(names: Sequence[str]) -> dict[str, str]:
    """Name each photo's results: without its suffix, unless a.jpg and a.png would then share one file."""
    counts = Counter(without_suffix(name).casefold() for name in set(names))
    return {name: name if counts[without_suffix(name).casefold()] > 1 else without_suffix(name) for name in names}
