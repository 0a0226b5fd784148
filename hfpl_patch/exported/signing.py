"""Signs the pictures that `predict` writes, so that it never overwrites a true mask, or one that has been corrected."""

import io
import zlib
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import write_atomic
from hfpl_patch.readers.folders import PHOTO_SUFFIXES
from hfpl_patch.readers.palette import PALETTE
from hfpl_patch.readers.pixels import IMAGE_FAULTS, open_within_limit

SIGN = "hfpl-patch predict"
CURE = "Choose another --output."


def save_mask(path: Path, mask: np.ndarray) -> None:
    """Its sign has a checksum of its pixels, since a paint program may keep the sign."""
    image, notes, buffer = Image.fromarray(mask), PngImagePlugin.PngInfo(), io.BytesIO()
    image.putpalette(PALETTE.tobytes())
    notes.add_text(SIGN, _checksum(image))
    image.save(buffer, "PNG", pnginfo=notes)
    _replace(path, buffer.getvalue())


def save_overlay(path: Path, overlay: Image.Image) -> None:
    buffer = io.BytesIO()
    overlay.save(buffer, "JPEG", quality=95, comment=SIGN)
    _replace(path, buffer.getvalue())


def refuse_other_pictures(folder: Path) -> None:
    """The quick look, before any work."""
    for path in sorted(folder.rglob("[!.]*")):
        if path.suffix.lower() in PHOTO_SUFFIXES and not _is_ours(path, look_at_pixels=False):
            raise UserError(f"{folder} holds files that `predict` did not write, such as {path.name}. {CURE}")


def _replace(path: Path, content: bytes) -> None:
    if path.exists() and not _is_ours(path, look_at_pixels=True):
        raise UserError(f"{path} has been changed since `predict` wrote it, so it stays. {CURE}")
    write_atomic(path, content)


def _is_ours(path: Path, look_at_pixels: bool) -> bool:
    try:
        with open_within_limit(path) as image:
            if SIGN in image.info:
                return not look_at_pixels or image.info[SIGN] == _checksum(image)
            return image.info.get("comment") == SIGN.encode()
    except (*IMAGE_FAULTS, UserError):
        return False


def _checksum(image: Image.Image) -> str:
    return f"{zlib.crc32(image.tobytes()):08x}"
