"""Finds a font that can draw a text. The one that we bring has no Chinese, Korean, Thai or Hindi."""

import functools
import importlib.util
import unicodedata
from pathlib import Path

from PIL import ImageFont, features

CURE = "Install one, such as Noto (fonts-noto and libfribidi0 on Debian)."
SHAPED = range(0x0900, 0x1100)  # the scripts of India and South-East Asia, whose letters change places and forms


@functools.cache
def font(size: int) -> ImageFont.FreeTypeFont:
    """Matplotlib's, as Pillow's own has no accents."""
    return ImageFont.truetype(_bundled(), size)


def font_for(text: str, size: int) -> ImageFont.FreeTypeFont | None:
    """Ours or one of the system's. None if all would show empty boxes, or letters in a wrong order."""
    file = _file_for(text)
    if file is None:
        return None
    return font(size) if file == _bundled() else ImageFont.truetype(file, size)


@functools.cache
def _file_for(text: str) -> str | None:
    if text.isascii():
        return _bundled()
    if any(map(_needs_shaping, text)) and not features.check("raqm"):
        return None
    if _has_all(_bundled(), text):
        return _bundled()
    return next((file for file in installed() if _has_all(file, text)), None)


def _needs_shaping(letter: str) -> bool:
    return ord(letter) in SHAPED or unicodedata.bidirectional(letter) in ("R", "AL")


def _has_all(file: str, text: str) -> bool:
    from matplotlib.ft2font import FT2Font

    try:
        face = FT2Font(file)
    except (OSError, RuntimeError):
        return False
    is_stand_in = "lastresort" in face.family_name.replace(" ", "").lower()  # which has a box for every letter
    return face.scalable and not is_stand_in and all(face.get_char_index(ord(letter)) for letter in text)


@functools.cache
def installed() -> list[str]:
    """The system's font files, the regular ones first."""
    from matplotlib.font_manager import findSystemFonts

    return sorted(findSystemFonts(), key=lambda file: ("regular" not in file.lower(), file))


@functools.cache
def _bundled() -> str:
    spec = importlib.util.find_spec("matplotlib")
    assert spec is not None
    return str(Path(str(spec.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf")
