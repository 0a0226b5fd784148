"""Writes a whole dataset for each format that was asked for, in one pass over the photos."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from filelock import FileLock
from PIL import Image

from hfpl_patch.core.errors import UserError, some, unknown, warn
from hfpl_patch.core.staging import staged
from hfpl_patch.exported import signing
from hfpl_patch.exported.formats.coco import Coco
from hfpl_patch.exported.formats.regions import regions_of
from hfpl_patch.exported.formats.voc import Voc
from hfpl_patch.exported.formats.writer import Writer
from hfpl_patch.exported.formats.yolo import Yolo
from hfpl_patch.exported.review.writing import LOCK
from hfpl_patch.pictures.saving import JPEG_SIDE
from hfpl_patch.readers import photos
from hfpl_patch.readers.folders import LONGEST_FLAT_NAME
from hfpl_patch.readers.folders import flat_names as flat_names
from hfpl_patch.readers.pairing import read_alone
from hfpl_patch.readers.palette import PALETTE, VOID
from hfpl_patch.readers.pixels import open_within_limit

WRITERS: dict[str, type[Writer]] = {"coco": Coco, "yolo": Yolo, "voc": Voc}
LOSSLESS = (".png", ".tif", ".tiff", ".bmp")
LONGEST_NAME = LONGEST_FLAT_NAME


@dataclass(frozen=True)
class Entry:
    name: str  # a relative path without a suffix
    photo: Path  # it is resized if its mask has another size
    mask: Path  # one that we wrote, and that the user may have corrected
    orientation: int = 1  # EXIF's, for a mask that lies on the photo as it is stored


def chosen(formats: str | Iterable[str]) -> list[str]:
    names = list(dict.fromkeys([formats] if isinstance(formats, str) else formats))
    for name in names:
        if name not in WRITERS:
            raise UserError(unknown("format", name, WRITERS))
    return names


def write(
    output: Path,
    formats: Sequence[str],
    entries: Sequence[Entry],
    class_names: list[str],
    advance: Callable[[], object] = lambda: None,
) -> None:
    """Each dataset appears whole or not at all, as `output`/<format>. It replaces one of ours that is unchanged."""
    if not formats or not entries:
        return
    with staged(output) as staging:
        writers = [WRITERS[name](Path(staging, name), class_names) for name in formats]
        with_void = []
        for entry, stem in zip(entries, flat_names([entry.name for entry in entries]), strict=True):
            mask = _read(entry, class_names)
            _add(entry.photo, mask, stem, writers)
            if mask.max() == VOID:
                with_void.append(entry.name)
            advance()
        for writer in writers:
            writer.finish()
            with FileLock(output / LOCK) if (output / LOCK).parent.is_dir() else contextlib.nullcontext():
                signing.replace_folder(output / writer.folder.name, writer.folder)
    if with_void and set(formats) != {"voc"}:
        warn(f"COCO and YOLO have no void, so it is background there in {some(with_void, 3)}. --format voc keeps it.")


def _read(entry: Entry, class_names: list[str]) -> np.ndarray:
    with open_within_limit(entry.mask) as image:
        is_plain = image.mode == "P" and image.getpalette() == PALETTE.ravel().tolist()
        mask = np.asarray(image) if is_plain else read_alone(entry.mask, class_names)
    return mask if entry.orientation == 1 else photos.turned_like(mask, entry.orientation)


def _add(photo: Path, mask: np.ndarray, stem: str, writers: list[Writer]) -> None:
    placed: dict[str, Path] = {}
    for writer in writers:
        is_png = (writer.takes_png and photo.suffix.lower() in LOSSLESS) or max(mask.shape) > JPEG_SIDE
        target = writer.folder / writer.photos / (stem + (".png" if is_png else ".jpg"))
        target.parent.mkdir(parents=True, exist_ok=True)
        if target.suffix in placed:
            _link(placed[target.suffix], target)
        else:
            _copy_photo(photo, target, mask.shape)
            placed[target.suffix] = target
        writer.begin_photo(target, mask)
    for region in regions_of(mask):
        for writer in writers:
            writer.add(region)
    for writer in writers:
        writer.end_photo()


def _copy_photo(source: Path, target: Path, size: tuple[int, ...]) -> None:
    """Upright, in RGB and without tags, unless it is a plain JPEG. Never a link: some trainers rewrite photos."""
    header = photos.header(source)
    if header.can_be_copied and header.size == size and target.suffix == ".jpg":
        target.write_bytes(photos.with_its_end_mark(source) or source.read_bytes())
        return
    image = photos.read(source)
    if header.size != size:
        image = image.resize((size[1], size[0]), Image.Resampling.LANCZOS)
    image.info = {}
    image.save(target, quality=95, subsampling=0, compress_level=1)


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)
