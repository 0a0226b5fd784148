"""Opens the user's photos as they look on a screen, and moves masks between their size and the working size."""

import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageFile

from hfpl_patch.core.errors import UserError
from hfpl_patch.readers import pixels
from hfpl_patch.readers.folders import without_suffix
from hfpl_patch.readers.pixels import IMAGE_FAULTS, open_within_limit

LONGEST_SIDE = 500  # as in VOC, to which the baselines' crops, scales and memory are fitted
SHORTEST_SIDE = 72  # AffinityNet finds no pixel pairs in much less
END_MARK = b"\xff\xd9"  # of a JPEG
STRIP = 512  # rows
BAND = 4_000_000  # pixels that are enlarged at once
Size = tuple[int, int]  # height, width


@dataclass(frozen=True)
class Header:
    size: Size  # upright
    orientation: int  # EXIF's; 1 is upright as stored
    is_plain_jpeg: bool  # in RGB and upright, so that every library reads it alike
    pages: int = 1
    has_deep_colours: bool = False


def header(path: Path) -> Header:
    """Look at a photo without decoding it."""
    try:
        with open_within_limit(path) as image:
            return _header(image)
    except IMAGE_FAULTS as error:
        raise _unreadable(path, error) from error


def _header(image: ImageFile.ImageFile) -> Header:
    orientation = pixels.orientation_of(image)
    size = (image.width, image.height) if orientation >= 5 else (image.height, image.width)
    is_plain = image.format == "JPEG" and image.mode == "RGB" and orientation == 1
    pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)  # a phone's JPEG holds its preview too
    return Header(size, orientation, is_plain, pages, pixels.has_deep_colours(image))


def read(path: Path, longest_side: int | None = None) -> Image.Image:
    """Decode a photo's first page into upright RGB. With `longest_side`, a larger one is shrunk to that."""
    try:
        with open_within_limit(path) as image, pixels.in_turn(image):
            facts = _header(image)
            height, width = within(facts.size, longest_side) if longest_side else facts.size
            as_stored = (height, width) if facts.orientation >= 5 else (width, height)
            if facts.has_deep_colours:
                return pixels.upright(_as_rgb(_in_8_bits(pixels.deep_colours(path)), as_stored), facts.orientation)
            return pixels.upright(_as_rgb(_decoded(image, path, 2 * max(as_stored)), as_stored), facts.orientation)
    except IMAGE_FAULTS as error:
        raise _unreadable(path, error) from error


def _decoded(image: ImageFile.ImageFile, path: Path, least_side: int) -> Image.Image:
    image.draft(None, (least_side, least_side))  # a large JPEG decodes much faster at a fraction
    try:
        image.load()
    except OSError:
        content = with_its_end_mark(path)
        if content is None:
            raise
        image = Image.open(io.BytesIO(content))
        image.draft(None, (least_side, least_side))
    return image


def with_its_end_mark(path: Path) -> bytes | None:
    """The whole content of a JPEG that lacks nothing but its last two bytes. None for any other file.

    A decoder fills in what was cut off. So if bytes put before the mark change the picture, pixels are missing.
    """
    content = path.read_bytes()
    if not content.startswith(b"\xff\xd8") or content.endswith(END_MARK):
        return None

    def seen(ending: bytes) -> bytes | None:
        try:
            with Image.open(io.BytesIO(content + ending)) as image:
                image.draft(None, (1, 1))
                return image.tobytes()
        except IMAGE_FAULTS:
            return None

    if seen(b"") is not None:  # it has more after its mark
        return None
    whole = seen(END_MARK)
    is_whole = whole is not None and all(seen(junk * 256 + END_MARK) == whole for junk in (b"\x55", b"\xc9"))
    return content + END_MARK if is_whole else None


def _in_8_bits(channels: np.ndarray) -> Image.Image:
    """Cameras use the lower 10, 12 or 14 of the 16 bits, or all."""
    unused = max(int(channels.max()).bit_length() - 8, 0)
    return Image.fromarray((channels >> unused).astype(np.uint8))


def _as_rgb(image: Image.Image, size: tuple[int, int]) -> Image.Image:
    """At that width and height, with as few copies of a large photo as can be."""
    if image.mode == "F" or image.mode.startswith("I"):
        image = _stretched(image)
    elif image.has_transparency_data:
        layer = image if image.mode == "RGBA" else image.convert("RGBA")
        image = Image.new("RGB", image.size, "white")
        image.paste(layer, mask=layer)
    elif image.mode not in ("RGB", "L"):
        image = image.convert("RGB")
    image = image.resize(size, Image.Resampling.LANCZOS)
    return image if image.mode == "RGB" else image.convert("RGB")


def _stretched(image: Image.Image) -> Image.Image:
    """Cameras use any part of the 16 bits, and Pillow would turn all above 255 white."""
    boxes = [(0, top, image.width, min(top + STRIP, image.height)) for top in range(0, image.height, STRIP)]

    def strip(box: tuple[int, int, int, int]) -> np.ndarray:
        return np.nan_to_num(np.asarray(image.crop(box), np.float32))

    ends = [(values.min(), values.max()) for values in map(strip, boxes)]
    lowest, factor = np.min(ends), 255 / max(float(np.ptp(ends)), 1e-12)
    return Image.fromarray(np.vstack([((strip(box) - lowest) * factor).round().astype(np.uint8) for box in boxes]))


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
    return np.asarray(pixels.upright(Image.fromarray(mask), orientation))


def sampled(mask: np.ndarray, size: Size) -> np.ndarray:
    """Resize a mask by taking the nearest pixel."""
    return np.asarray(Image.fromarray(mask).resize(size[::-1], Image.Resampling.NEAREST))


def strongest(maps: dict[int, np.ndarray], size: Size) -> np.ndarray:
    """The mask of the class whose map is highest, after resizing each bilinearly. It is made band by band."""
    mask, rows = np.zeros(size, np.uint8), max(BAND // size[1], 1)
    for top in range(0, size[0], rows):
        band = mask[top : top + rows]
        best, centres = np.full(band.shape, -np.inf, np.float32), np.arange(top, top + len(band)) + 0.5
        for label, values in maps.items():
            places = (centres * len(values) / size[0] - 0.5).clip(0, len(values) - 1)
            above, share = places.astype(int), (places % 1).astype(np.float32)[:, None]
            between = values[above] * (1 - share) + values[np.minimum(above + 1, len(values) - 1)] * share
            resized = cv2.resize(between.astype(np.float32), band.shape[::-1], interpolation=cv2.INTER_LINEAR)
            band[resized > best] = label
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
