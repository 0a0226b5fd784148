"""Opens the user's photos as they look on a screen, and moves masks between their size and the working size."""

import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageFile

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.readers import pixels, profiles, rasters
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
    raster: rasters.Raster | None = None  # for a TIFF that is no ordinary picture
    profile_change: float = 0  # by how much its ICC profile moves a colour

    @property
    def can_be_copied(self) -> bool:
        """Whether its file shows the same to a program that ignores all tags and profiles."""
        return self.is_plain_jpeg and self.profile_change < profiles.SAME

    @property
    def has_more_bands(self) -> bool:
        return self.raster is not None and self.raster.bands not in (1, 3)

    @property
    def was_misread(self) -> bool:
        """Whether a copy from before release 0.4 may be wrong. A slightly different colour repeats no training."""
        return self.raster is not None or self.profile_change > profiles.FAR


def header(path: Path) -> Header:
    """Look at a photo without decoding it."""
    try:
        if raster := rasters.describe(path):
            size = (raster.size[1], raster.size[0]) if raster.orientation >= 5 else raster.size
            has_deep_colours, change = raster.is_deep and raster.bands > 1, profiles.change(raster.profile, "RGB")
            return Header(size, 1, False, raster.pages, has_deep_colours, raster, change)
        with open_within_limit(path) as image:
            return _header(image)
    except IMAGE_FAULTS as error:
        raise _unreadable(path, error) from error


def _header(image: ImageFile.ImageFile) -> Header:
    orientation = pixels.orientation_of(image)
    size = (image.width, image.height) if orientation >= 5 else (image.height, image.width)
    is_plain = image.format == "JPEG" and image.mode == "RGB" and orientation == 1
    pages = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)  # a phone's JPEG holds its preview too
    change = profiles.change(image.info.get("icc_profile"), image.mode)
    return Header(size, orientation, is_plain, pages, pixels.has_deep_colours(image), profile_change=change)


def read(path: Path, longest_side: int | None = None) -> Image.Image:
    """Decode a photo's first page into upright sRGB. With `longest_side`, a larger one is shrunk to that."""
    try:
        if raster := rasters.describe(path):
            height, width = within(raster.size, longest_side) if longest_side else raster.size
            with pixels.in_turn_for(raster.size):
                shown = _as_rgb(Image.fromarray(rasters.picture(path, raster)), (width, height), raster.profile)
            return pixels.upright(shown, raster.orientation)
        with open_within_limit(path) as image, pixels.in_turn(image):
            facts, profile = _header(image), image.info.get("icc_profile")
            height, width = within(facts.size, longest_side) if longest_side else facts.size
            as_stored = (height, width) if facts.orientation >= 5 else (width, height)
            if facts.has_deep_colours:
                decoded = in_8_bits(pixels.deep_colours(path))
            else:
                decoded = _decoded(image, path, 2 * max(as_stored))
            return pixels.upright(_as_rgb(decoded, as_stored, profile), facts.orientation)
    except IMAGE_FAULTS as error:
        raise _unreadable(path, error) from error


def without_data(path: Path, facts: Header) -> np.ndarray | None:
    """Whether each pixel of the upright photo is a raster's nodata. None for a photo that cannot have any."""
    try:
        found = rasters.without_data(path, facts.raster) if facts.raster else None
    except IMAGE_FAULTS as error:
        raise _unreadable(path, error) from error
    return None if found is None or not facts.raster else turned_like(found, facts.raster.orientation)


def note_on_bands(names: Sequence[str]) -> str:
    """For the photos that have other bands than grey or RGB."""
    return (
        f"{len(names)} TIFFs have further bands, which were left out unless they mark transparency: {some(names, 3)}. "
        "The first three bands are read as red, green and blue; to use others, save those as a file of their own."
    )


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


def in_8_bits(channels: np.ndarray) -> Image.Image:
    """Cameras use the lower 10, 12 or 14 of the 16 bits, or all."""
    unused = max(int(channels.max()).bit_length() - 8, 0)
    return Image.fromarray((channels >> unused).astype(np.uint8))


def in_rgb(image: Image.Image) -> Image.Image:
    """An image that is in memory, in the colours that `read` would give its file."""
    return _as_rgb(image, image.size, image.info.get("icc_profile"))


def _as_rgb(image: Image.Image, size: tuple[int, int], profile: bytes | None) -> Image.Image:
    """At that width and height, with as few copies of a large photo as can be."""
    if image.mode == "F" or image.mode.startswith("I"):
        image = _stretched(image)
    elif image.has_transparency_data:
        layer = image if image.mode == "RGBA" else image.convert("RGBA")
        image = Image.new("RGB", image.size, "white")
        image.paste(layer, mask=layer)
    elif image.mode not in ("RGB", "L"):
        image = profiles.in_srgb(image, profile) if image.mode == "CMYK" else image
        image = image.convert("RGB")
    image = profiles.in_srgb(image.resize(size, Image.Resampling.LANCZOS), profile)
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
    """Name each photo's results: without its suffix, unless photos such as a.jpg and a.png would then share one."""
    found = {name: without_suffix(name) for name in names}
    while True:
        counts = Counter(stem.casefold() for stem in found.values())
        clashing = [name for name, stem in found.items() if counts[stem.casefold()] > 1 and stem != name]
        if not clashing:
            break
        found |= {name: name for name in clashing}
    seen = Counter[str]()
    for name in sorted(found):  # A.jpg and a.jpg are one file on Windows and macOS
        seen[found[name].casefold()] += 1
        found[name] += f"-{count}" if (count := seen[found[name].casefold()]) > 1 else ""
    return found
