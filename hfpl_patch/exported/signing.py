"""Signs what `predict` writes, so that it never overwrites a true mask, or one that has been corrected."""

import hashlib
import io
import os
import shutil
import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from hfpl_patch.core.errors import UserError, is_passing_fault
from hfpl_patch.core.files import file_digest, read_record, write_atomic, write_record
from hfpl_patch.pictures.saving import JPEG_SIDE
from hfpl_patch.readers.folders import PHOTO_SUFFIXES
from hfpl_patch.readers.palette import PALETTE
from hfpl_patch.readers.pixels import IMAGE_FAULTS, open_within_limit

SIGN, NOTE = "hfpl-patch predict", "hfpl-patch note"
CURE = "Choose another --output."
CONTENTS, VERSION = ".hfpl-patch-files", 1  # in a dataset of ours: the digest of each file


def save_mask(path: Path, mask: np.ndarray) -> None:
    image = Image.fromarray(mask)
    image.putpalette(PALETTE.tobytes())
    save_png(path, image)


def save_png(path: Path, image: Image.Image, note: str = "") -> None:
    """Its sign has a checksum of its pixels, since a paint program may keep the sign."""
    notes, buffer = PngImagePlugin.PngInfo(), io.BytesIO()
    notes.add_text(SIGN, _checksum(image))
    if note:
        notes.add_text(NOTE, note)
    image.save(buffer, "PNG", pnginfo=notes, compress_type=zlib.Z_RLE)  # a mask is long runs
    _replace(path, buffer.getvalue())


def note_of(path: Path) -> str:
    """What `save_png` was given. Empty for any other file, and if there is none."""
    try:
        with open_within_limit(path) as image:
            return str(image.info.get(NOTE, ""))
    except (*IMAGE_FAULTS, UserError) as error:
        if is_passing_fault(error):
            raise
        return ""


def save_overlay(path: Path, overlay: Image.Image, quality: int = 95) -> None:
    buffer = io.BytesIO()
    overlay.thumbnail((JPEG_SIDE, JPEG_SIDE))
    overlay.save(buffer, "JPEG", quality=quality, comment=SIGN)
    _replace(path, buffer.getvalue())


def replace_files(contents: dict[Path, bytes], signs: Path) -> None:
    """For files that have no room for a sign. `signs` gets the old digests too, so it holds wherever this stops."""
    refuse_changed(contents, signs)
    digests = {
        path.name: [hashlib.sha256(content).hexdigest(), *([file_digest(path)] if path.exists() else [])]
        for path, content in contents.items()
    }
    write_record(signs, VERSION, {"files": digests})
    for path, content in contents.items():
        write_atomic(path, content)


def refuse_changed(paths: Iterable[Path], signs: Path) -> None:
    """Raise unless each is missing, or as `replace_files` left it."""
    signed = (read_record(signs, VERSION) or {}).get("files", {})
    for path in filter(os.path.lexists, paths):
        if path.name not in signed or not path.is_file():
            raise UserError(f"{path} is not a file that `predict` wrote. Rename it, or choose another --output.")
        if file_digest(path) not in signed[path.name]:
            raise UserError(
                f"{path} has been changed since `predict` wrote it, so it stays. Rename it, or choose another --output."
            )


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
