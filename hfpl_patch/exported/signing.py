"""Signs what `predict` writes, so that it never overwrites a true mask, or one that has been corrected."""

import io
import os
import shutil
import zlib
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import file_digest, read_record, write_atomic, write_record
from hfpl_patch.pictures.saving import JPEG_SIDE
from hfpl_patch.readers.folders import PHOTO_SUFFIXES
from hfpl_patch.readers.palette import PALETTE
from hfpl_patch.readers.pixels import IMAGE_FAULTS, open_within_limit

SIGN = "hfpl-patch predict"
CURE = "Choose another --output."
CONTENTS, VERSION = ".hfpl-patch-files", 1  # in a dataset of ours: the digest of each file


def save_mask(path: Path, mask: np.ndarray) -> None:
    """Its sign has a checksum of its pixels, since a paint program may keep the sign."""
    image, notes, buffer = Image.fromarray(mask), PngImagePlugin.PngInfo(), io.BytesIO()
    image.putpalette(PALETTE.tobytes())
    notes.add_text(SIGN, _checksum(image))
    image.save(buffer, "PNG", pnginfo=notes)
    _replace(path, buffer.getvalue())


def save_overlay(path: Path, overlay: Image.Image) -> None:
    buffer = io.BytesIO()
    overlay.thumbnail((JPEG_SIDE, JPEG_SIDE))
    overlay.save(buffer, "JPEG", quality=95, comment=SIGN)
    _replace(path, buffer.getvalue())


def refuse_other_pictures(folder: Path) -> None:
    """The quick look, before any work."""
    for path in sorted(folder.rglob("[!.]*")):
        if path.suffix.lower() in PHOTO_SUFFIXES and not _is_ours(path, look_at_pixels=False):
            raise UserError(f"{folder} holds files that `predict` did not write, such as {path.name}. {CURE}")


def replace_folder(folder: Path, new: Path) -> None:
    """Sign the dataset `new`, and move it to `folder`."""
    write_record(new / CONTENTS, VERSION, {"files": {name: file_digest(new / name) for name in _files_in(new)}})
    refuse_other_files(folder)
    old = new.with_name(f"{new.name}.old")
    if folder.exists():
        folder.rename(old)
    new.rename(folder)
    shutil.rmtree(old, ignore_errors=True)


def refuse_other_files(folder: Path) -> None:
    """Raise unless all in `folder` is as `replace_folder` left it."""
    if folder.is_symlink() or folder.is_file():
        raise UserError(f"{folder} is not a folder that `predict` wrote. {CURE}")
    signed = (read_record(folder / CONTENTS, VERSION) or {}).get("files", {})
    for name in _files_in(folder):
        if name not in signed:
            raise UserError(f"{folder} holds files that `predict` did not write, such as {name}. {CURE}")
        if not (folder / name).is_file() or file_digest(folder / name) != signed[name]:
            raise UserError(f"{folder / name} has been changed since `predict` wrote it, so it stays. {CURE}")


def _files_in(folder: Path) -> list[str]:
    """Hidden ones and links too, as they would go with the folder."""
    paths = (path for path in folder.rglob("*") if os.path.islink(path) or not path.is_dir())
    return sorted(path.relative_to(folder).as_posix() for path in paths if path.name not in (CONTENTS, ".DS_Store"))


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
