"""Signs what `predict` writes, so that it never overwrites a true mask, or one that has been corrected."""

import hashlib
import io
import itertools
import os
import shutil
import zlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from hfpl_patch.core.errors import UserError, is_passing_fault, warn
from hfpl_patch.core.files import file_digest, read_record, write_atomic, write_record
from hfpl_patch.pictures.saving import JPEG_SIDE
from hfpl_patch.readers.folders import PHOTO_SUFFIXES
from hfpl_patch.readers.palette import PALETTE
from hfpl_patch.readers.pixels import IMAGE_FAULTS, open_within_limit
from hfpl_patch.readers.signs import SIGN as SIGN
from hfpl_patch.readers.signs import checksum, is_ours

NOTE = "hfpl-patch note"
CURE = "Choose another --output."
CONTENTS, VERSION = ".hfpl-patch-files", 1  # in a dataset of ours: the digest of each file


def save_mask(path: Path, mask: np.ndarray) -> None:
    image = Image.fromarray(mask)
    image.putpalette(PALETTE.tobytes())
    save_png(path, image)


def save_png(path: Path, image: Image.Image, note: str = "") -> None:
    """Its sign has a checksum of its pixels, since a paint program may keep the sign."""
    notes, buffer = PngImagePlugin.PngInfo(), io.BytesIO()
    notes.add_text(SIGN, checksum(image))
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
    for path in _changed(contents, signs):
        _set_aside(path)
    digests = {
        path.name: [hashlib.sha256(content).hexdigest(), *([file_digest(path)] if path.exists() else [])]
        for path, content in contents.items()
    }
    write_record(signs, VERSION, {"files": digests})
    for path, content in contents.items():
        write_atomic(path, content)


def refuse_changed(paths: Iterable[Path], signs: Path) -> None:
    """Raise unless each is missing, or was once written by `replace_files`."""
    _changed(paths, signs)


def _changed(paths: Iterable[Path], signs: Path) -> list[Path]:
    signed, present = (read_record(signs, VERSION) or {}).get("files", {}), list(filter(os.path.lexists, paths))
    for path in present:
        if path.name not in signed or not path.is_file():
            raise UserError(f"{path} is not a file that `predict` wrote. Rename it, or choose another --output.")
    return [path for path in present if file_digest(path) not in signed[path.name]]


def _set_aside(path: Path) -> None:
    names = (path.with_name(f"{path.stem}-edited-{number}{path.suffix}") for number in itertools.count(1))
    kept = path.rename(next(name for name in names if not os.path.lexists(name)))
    warn(f"{path} has been changed since `predict` wrote it. Your version is now {kept.name}.")


def refuse_other_pictures(folder: Path) -> None:
    """The quick look, before any work."""
    for path in sorted(folder.rglob("[!.]*")):
        if path.suffix.lower() in PHOTO_SUFFIXES and not is_ours(path, look_at_pixels=False):
            raise UserError(f"{folder} holds files that `predict` did not write, such as {path.name}. {CURE}")


def replace_folder(folder: Path, new: Path) -> None:
    """Sign the dataset `new`, and move it to `folder`. One that the user has changed there is kept beside it."""
    files = {name: file_digest(new / name) for name in _files_in(new)}
    write_record(new / CONTENTS, VERSION, {"files": files})
    refuse_other_files(folder)
    signed, old = _signed_in(folder), new.with_name(f"{new.name}.old")
    if any(
        not (folder / name).is_file() or file_digest(folder / name) != signed.get(name) for name in _files_in(folder)
    ):
        _set_aside(folder)
    elif folder.exists():
        if signed.keys() - files.keys():
            warn(f"{folder} now holds only the photos of this call. To have all in it, predict them together.")
        folder.rename(old)
    new.rename(folder)
    shutil.rmtree(old, ignore_errors=True)


def refuse_other_files(folder: Path) -> None:
    """Raise unless `folder` is missing or empty, or was written by `replace_folder`."""
    if folder.is_symlink() or folder.is_file():
        raise UserError(f"{folder} is not a folder that `predict` wrote. {CURE}")
    if not _signed_in(folder) and (files := _files_in(folder)):
        raise UserError(f"{folder} holds files that `predict` did not write, such as {files[0]}. {CURE}")


def _signed_in(folder: Path) -> dict[str, str]:
    return dict((read_record(folder / CONTENTS, VERSION) or {}).get("files", {}))


def _files_in(folder: Path) -> list[str]:
    """Hidden ones and links too, as they would go with the folder, but not the caches that Ultralytics writes."""
    paths = (path for path in folder.rglob("*") if os.path.islink(path) or not path.is_dir())
    names = (path.relative_to(folder).as_posix() for path in paths if path.name not in (CONTENTS, ".DS_Store"))
    return sorted(name for name in names if not (name.startswith("labels/") and name.endswith(".cache")))


def _replace(path: Path, content: bytes) -> None:
    if path.exists() and not is_ours(path):
        raise UserError(f"{path} has been changed since `predict` wrote it, so it stays. {CURE}")
    write_atomic(path, content)
