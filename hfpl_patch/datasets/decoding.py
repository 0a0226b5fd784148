"""Decodes every photo and mask of a published dataset before the first step, so that none stops a run on its third day.

Upstream's scripts open photos with Pillow, OpenCV or imageio, and most take the result for upright RGB. So a photo
that those libraries would read differently reaches the steps as a lossless copy in plain RGB.
"""

import contextlib
import dataclasses
import io
import os
import shutil
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from PIL import ExifTags, Image

from hfpl_patch.core.errors import UserError, raise_all
from hfpl_patch.core.files import digest, read_record, write_record
from hfpl_patch.core.hardware import usable_cores
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.readers.pixels import IMAGE_FAULTS
from hfpl_patch.readers.step_files import read_mask

VERSION = 1
KEY_LENGTH = 16  # of a file's digest, under which it is remembered
MOST_NAMED = 10  # files
UNUSUAL = "unusual"


def checked(dataset: Dataset, cache: Path) -> Dataset:
    """Raise one error that names the files which cannot be used. Returns the dataset with its plain copies."""
    names = list(dict.fromkeys(name for ids in dataset.splits.values() for name in ids))
    scored = ("train", "val") if dataset.blank_masks else ("train", "val", "eval")
    masked = list(dict.fromkeys(name for split in scored for name in dataset.splits[split]))

    def describe_mask(path: Path) -> str:
        return "{}x{}".format(*read_mask(path, dataset.classes).shape)

    problems: list[str] = []
    photos = _descriptions(dataset, dataset.images, [f"{name}.jpg" for name in names], _describe_photo, cache, problems)
    masks = _descriptions(dataset, dataset.masks, [f"{name}.png" for name in masked], describe_mask, cache, problems)
    for name in masked:
        photo, mask = photos.get(f"{name}.jpg"), masks.get(f"{name}.png")
        if photo and mask and (size := photo.split()[0]) != mask:
            problems.append(f"{dataset.masks / name}.png has {mask} pixels, but its photo has {size}. Replace one.")
    if len(problems) > MOST_NAMED:
        problems[MOST_NAMED:] = [f"{len(problems) - MOST_NAMED} more files cannot be used."]
    raise_all(problems)
    unusual = sorted(file for file, description in photos.items() if description.endswith(UNUSUAL))
    if not unusual:
        return dataset
    return dataclasses.replace(dataset, plain_images=_plain_folder(dataset, unusual, cache))


def require_whole(photo: Path) -> None:
    _describe_photo(photo)


def _describe_photo(path: Path) -> str:
    """Its height and width, and whether it needs a plain copy."""
    try:
        with Image.open(path) as image:
            size = f"{image.height}x{image.width}"
            is_plain = image.mode == "RGB" and image.getexif().get(ExifTags.Base.Orientation, 1) == 1
            image.draft(None, (1, 1))  # a JPEG is still read to its end, in a fraction of the time
            image.load()
    except IMAGE_FAULTS as error:
        if getattr(error, "errno", None):
            raise  # the file system has failed, which says nothing of the photo
        raise UserError(
            f"{path} cannot be decoded ({error}). Replace it with a whole copy, or remove it and pass --subset."
        ) from error
    return size if is_plain else f"{size} {UNUSUAL}"


def _descriptions(
    dataset: Dataset, folder: Path, files: list[str], describe: Callable[[Path], str], cache: Path, problems: list[str]
) -> dict[str, str]:
    """Describe files by name. Those that decode are remembered by their content, and the others join `problems`."""
    digests = dataset.digests.of(folder, files)
    keys = {file: digests[file][:KEY_LENGTH] for file in files}
    memory = cache / f"decoded-{digest([str(folder), dataset.classes])[:12]}.json"
    known: dict[str, str] = {}
    with contextlib.suppress(UserError, KeyError, TypeError, ValueError):  # then it is simply made again
        known = {key: str(text) for key, text in dict((read_record(memory, VERSION) or {})["files"]).items()}

    def attempt(file: str) -> str | UserError:
        try:
            return describe(folder / file)
        except UserError as error:
            return error

    if new := [file for file in files if keys[file] not in known]:
        with ThreadPoolExecutor(usable_cores()) as pool:
            for file, outcome in zip(new, pool.map(attempt, new), strict=True):
                if isinstance(outcome, UserError):
                    problems.append(str(outcome))
                else:
                    known[keys[file]] = outcome
        write_record(memory, VERSION, {"files": known})
    return {file: known[key] for file, key in keys.items() if key in known}


def _plain_folder(dataset: Dataset, unusual: list[str], cache: Path) -> Path:
    """A folder like that of the photos: copies of the unusual ones, and links to all else."""
    digests = dataset.digests.of(dataset.images, unusual)
    others = sorted(set(os.listdir(dataset.images)) - set(unusual))
    folder = cache / f"plain-{digest([str(dataset.images), {file: digests[file] for file in unusual}, others])[:12]}"
    if folder.is_dir():
        return folder
    partial = cache / f".{folder.name}.{uuid.uuid4().hex}"
    try:
        partial.mkdir(parents=True)
        for file in others:
            os.symlink(os.path.join(dataset.images, file), os.path.join(partial, file))
        for file in unusual:
            (partial / file).write_bytes(_as_png(dataset.images / file))
        try:
            partial.rename(folder)
        except OSError:
            if not folder.is_dir():  # else another run has just made it
                raise
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return folder


def _as_png(path: Path) -> bytes:
    """The pixels that Pillow's `convert` gives, as they are stored: the masks were drawn on those.

    The copy keeps the name `.jpg`. All three libraries go by the content.
    """
    buffer = io.BytesIO()
    with Image.open(path) as image:
        plain = image.convert("RGB")
    plain.info.clear()
    plain.save(buffer, "PNG")
    return buffer.getvalue()
