"""The copy of the user's dataset that the steps read: small upright JPEGs under ids like VOC's."""

import os
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from PIL import Image

from hfpl_patch.core import stored
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import digest, replacing
from hfpl_patch.core.hardware import usable_cores
from hfpl_patch.datasets.custom import mask_files, sources
from hfpl_patch.datasets.custom.survey import Item, Survey
from hfpl_patch.datasets.dataset import Dataset, Original, files_in
from hfpl_patch.pictures.saving import save_image
from hfpl_patch.readers import photos
from hfpl_patch.readers.palette import VOID

VERSION = 1
INDEX = "index.json"
PREDICTED = 32  # training photos that stand in for a validation split
IDS = 1_100_000_000  # from 1000_000000 on. The scripts need 11 characters that make a 32-bit integer
MOST_THREADS = 8  # each may hold a photo of 100 megapixels
Advance = Callable[[int, int], object]  # is told how many photos are done, and of how many


class Index(stored.Record):
    """Leads from the ids of a copy back to the user's photos."""

    photos: dict[str, Original]


def ids_of(items: list[Item]) -> list[str]:
    """Name each photo after its content, so that its id is the same in any layout, and when others are added."""
    numbers: dict[int, None] = {}
    for item in items:
        number = int(item.content[:12], 16) % IDS
        while number in numbers:
            number = (number + 1) % IDS
        numbers[number] = None
    return [f"{1000 + number // 10**6}_{number % 10**6:06d}" for number in numbers]


def folder_of(found: Survey, cache: Path) -> Path:
    described = [[item.content, item.names, item.photo.mask and item.photo.mask.fingerprint] for item in found.items]
    deep = [item.content for item in found.items if item.header.has_deep_colours]  # which 0.2 copied too dark
    misread = [[item.content] for item in found.items if item.header.was_misread]
    return cache / f"custom-{digest([VERSION, described, *deep, *misread])[:12]}"


def _quietly(done: int, total: int) -> None:
    """For a caller who shows no progress."""


def copy(found: Survey, cache: Path, advance: Advance = _quietly) -> Dataset:
    """Make what the copy in `cache` lacks. A photo that cannot be copied is left out, and joins `found.problems`."""
    items = dict(zip(ids_of(found.items), found.items, strict=True))
    folder = folder_of(found, cache)
    done = {name.removesuffix(".png") for name in files_in(folder / "masks")}
    done &= {name.removesuffix(".jpg") for name in files_in(folder / "images")}
    todo = [name for name in items if name not in done]

    def make(name: str) -> tuple[str, ...]:
        try:
            _copy_one(items[name], name, folder, store=cache / "photos")
        except UserError as error:
            return error.problems
        return ()

    with ThreadPoolExecutor(min(usable_cores(), MOST_THREADS)) as pool:
        for count, (name, problems) in enumerate(zip(todo, pool.map(make, todo), strict=True), 1):
            advance(count, len(todo))
            if problems:
                found.problems += problems
                del items[name]
    originals = {name: Original(names=item.names, size=item.header.size) for name, item in items.items()}
    if todo or not (folder / INDEX).exists():
        stored.write(folder / INDEX, Index(photos=originals), VERSION)
    sources.keep(folder, {name: (item.photo.path, item.content) for name, item in items.items()})
    return Dataset(
        class_names=tuple(found.class_names),
        images=folder / "images",
        masks=folder / "masks",
        splits=_splits(items),
        labels={name: item.labels for name, item in items.items()},
        originals=originals,
        unmasked=frozenset(name for name, item in items.items() if item.photo.mask is None),
        working_copy=folder,
    )


def checked_copy(found: Survey, cache: Path, advance: Advance = _quietly) -> Dataset:
    """Like `copy`, but raises one error with all that is wrong with the dataset."""
    dataset = copy(found, cache, advance)
    found.raise_problems()
    return dataset


def _splits(items: dict[str, Item]) -> dict[str, list[str]]:
    """Without a validation split, the training photos that have masks are scored. Only `eval` depends on masks."""
    training = sorted(name for name, item in items.items() if "train" in item.splits)
    held_out = sorted(name for name, item in items.items() if "val" in item.splits)
    val = held_out or training[:PREDICTED]
    masked = [name for name in training if items[name].photo.mask]
    return {"train_aug": training, "train": training, "val": val, "eval": held_out or masked or val}


def _copy_one(item: Item, name: str, folder: Path, store: Path) -> None:
    """Photos are kept once in `store`, so that a changed label or one more photo converts none again."""
    size = photos.working_size(item.header.size)
    reading = "-2" if item.header.was_misread else "-deep" if item.header.has_deep_colours else ""
    kept = store / f"{item.content[:32]}{reading}.jpg"
    if not kept.exists():
        image = photos.at_working_size(item.photo.path)
        with replacing(kept) as partial:
            if item.header.can_be_copied and size == item.header.size:
                partial.write_bytes(photos.with_its_end_mark(item.photo.path) or item.photo.path.read_bytes())
            else:
                Image.fromarray(np.asarray(image)).save(partial, "JPEG", quality=95, subsampling=0)  # without tags
    mask = np.full(size, VOID, np.uint8)  # the scripts insist on a mask for each photo that they predict
    if item.photo.mask:
        mask = photos.sampled(mask_files.checked(item.photo, item.header.size, item.header.orientation), size)
    with replacing(folder / "images" / f"{name}.jpg") as partial:
        try:
            os.link(kept, partial)
        except OSError:  # a file system without hard links
            shutil.copyfile(kept, partial)
    save_image(folder / "masks" / f"{name}.png", Image.fromarray(mask))


def originals_in(folder: Path) -> dict[str, Original]:
    index = stored.read(folder / INDEX, Index, VERSION)
    if index is None:
        raise UserError(f"{folder / INDEX} is missing. Repeat the `run` command, which makes it again.")
    return index.photos
