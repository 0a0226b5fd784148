"""Which images a run uses: all of them, a few for a trial, or a few small ones for a smoke run."""

import dataclasses
import math
from pathlib import Path

from PIL import Image

from hfpl_patch.core.errors import UserError, raise_all, some, warn
from hfpl_patch.core.files import digest
from hfpl_patch.datasets import decoding
from hfpl_patch.datasets.dataset import Dataset, files_in, open_image
from hfpl_patch.pictures.saving import save_image
from hfpl_patch.readers.palette import PALETTE
from hfpl_patch.readers.step_files import read_mask

TRIAL_IMAGES = 32
TRIAL_BATCHES = 4
SMOKE_IMAGES = 3
SMOKE_SIDE = 72  # the shorter one; AffinityNet finds no pixel pairs in much less
SMOKE_LONGEST = 256  # to which IRN pads in a smoke run


def require_complete(dataset: Dataset) -> Dataset:
    """Refuse a dataset with files missing. Masks are needed only where there is scoring: training uses none."""
    problems = []
    present = {folder: files_in(folder) for folder in (dataset.images, dataset.masks)}
    for split, ids in dataset.splits.items():
        wanted = [(dataset.images, ".jpg")]
        if split != "train_aug":
            wanted.append((dataset.masks, ".png"))
        for folder, suffix in wanted:
            missing = [name + suffix for name in ids if name + suffix not in present[folder]]
            if missing and split != "eval":
                problems.append(
                    f"{folder} lacks {len(missing)} of the {len(ids)} files of {split}: {some(missing, 3)}. "
                    "A real run needs them all; pass --subset to use those that are there."
                )
    raise_all(problems)
    return dataset


def require_training_masks(dataset: Dataset) -> None:
    """For a step that reads the masks of train_aug. The few photos of a rehearsal would all have one."""
    images, masks = files_in(dataset.images), files_in(dataset.masks)
    ids = dataset.splits["train_aug"]
    if missing := [name for name in ids if f"{name}.jpg" in images and f"{name}.png" not in masks]:
        raise UserError(
            f"a step reads {{masks:train_aug}}, but {len(missing)} of those photos have no mask in {dataset.masks}: "
            f"{some(missing, 3)}. A weakly supervised training needs none, so patch the script not to open them."
        )


def _available(dataset: Dataset) -> dict[str, list[str]]:
    """The ids of each split whose files are there."""
    images, masks = files_in(dataset.images), files_in(dataset.masks)
    return {
        split: [name for name in ids if f"{name}.jpg" in images and (split == "train_aug" or f"{name}.png" in masks)]
        for split, ids in dataset.splits.items()
    }


def subset(dataset: Dataset) -> Dataset:
    """The images that are there."""
    return _available_in_all(dataset, flag="--subset")


def _available_in_all(dataset: Dataset, flag: str) -> Dataset:
    splits = _available(dataset)
    if empty := [split for split in ("train", "val") if not splits[split]]:
        raise UserError(f"{flag} needs images with masks in every split; {dataset.images} has none of {empty[0]}.")
    return dataclasses.replace(dataset, splits=splits)


def trial(dataset: Dataset, largest_batch: int, is_subset: bool) -> Dataset:
    """A few of the photos as they are, enough for some batches. The full run that they stand for may be a subset."""
    present = _available_in_all(dataset, flag="--trial")
    full = present if is_subset else dataset
    for split in ("train_aug", "train", "val"):
        if missing := len(full.splits[split]) - len(present.splits[split]):
            warn(f"{missing} images of {split} are missing. The trial projects the whole list; the real run needs it.")
    count = max(TRIAL_IMAGES, TRIAL_BATCHES * largest_batch)
    train = _sample(present, "train", count)
    val = _sample(present, "eval", TRIAL_IMAGES)
    # Only the photos of `train` have masks, and they may be too few to train on.
    others = [name for name in present.splits["train_aug"] if name not in train]
    splits = {"train_aug": [*train, *others][:count], "train": train, "val": val, "eval": val}
    return dataclasses.replace(dataset, splits=splits, full_sizes={key: len(ids) for key, ids in full.splits.items()})


def _sample(dataset: Dataset, split: str, count: int) -> list[str]:
    """The largest photo, which needs the most memory, and others from all over the list."""
    ids = dataset.splits[split]
    if len(ids) <= count:
        return ids
    largest = max(ids, key=lambda name: math.prod(dataset.size(name)))
    others = [name for name in ids if name != largest]
    return [largest, *others[:: len(others) // (count - 1)][: count - 1]]


def smoke(dataset: Dataset, cache: Path) -> Dataset:
    """Shrunken copies of a few images. Without training images, validation images stand in."""
    available = _available(dataset)
    train = (available["train"] or available["val"][SMOKE_IMAGES:])[:SMOKE_IMAGES]
    val = available["val"][:SMOKE_IMAGES]
    if dataset.working_copy:
        train, val = _telling(dataset, "train"), _telling(dataset, "eval")
    if len(train) < 2 or not val:
        raise UserError(
            f"--smoke needs at least 2 training images and 1 validation image of the dataset; "
            f"{dataset.images} has {len(train)} and {len(val)} with their masks."
        )
    splits = {"train_aug": train, "train": train, "val": val, "eval": val}
    chosen = dataclasses.replace(dataset, splits=splits, labels={n: dataset.labels[n] for n in train + val})
    folder = cache / f"smoke-{digest([chosen.identities, SMOKE_SIDE])[:12]}"
    small = dataclasses.replace(chosen, images=folder / "images", masks=folder / "masks", sources=())
    for name in train + val:
        if not (small.masks / f"{name}.png").exists():
            size = _shrink(dataset.images / f"{name}.jpg", small.images)
            mask = Image.fromarray(read_mask(dataset.masks / f"{name}.png", dataset.classes))
            with open_image(dataset.masks / f"{name}.png") as original:
                if original.mode == "P":  # as VOC's are, which some readers turn into colours
                    mask.putpalette(PALETTE.tobytes())
            save_image(small.masks / f"{name}.png", mask.resize(size, Image.Resampling.NEAREST))
    return small


def _telling(dataset: Dataset, split: str) -> list[str]:
    """The photos that are most likely to trip a script: one of nothing, and those of the last and the first class."""
    labelled = sorted((name for name in dataset.splits[split] if dataset.labels[name]), key=dataset.labels.__getitem__)
    empty = [name for name in dataset.splits[split] if not dataset.labels[name]]
    return list(dict.fromkeys([*labelled[-1:], *empty[:1], *labelled, *empty]))[:SMOKE_IMAGES]


def _shrink(path: Path, folder: Path) -> tuple[int, int]:
    with open_image(path) as image:
        decoding.require_whole(path)
        width, height = (min(round(side * SMOKE_SIDE / min(image.size)), SMOKE_LONGEST) for side in image.size)
        save_image(folder / path.name, image.resize((width, height), Image.Resampling.LANCZOS))
    return width, height


def for_test(dataset: Dataset, photos: Path, ids: list[str], cache: Path, is_smoke: bool) -> Dataset:
    """Make the test images, which lie in `photos`, the ones to predict."""
    found = [name for name in ids if (photos / f"{name}.jpg").is_file()]
    if len(found) < (1 if is_smoke else len(ids)):
        raise UserError(f"{photos} has {len(found)} of the {len(ids)} test images. Unpack VOC2012test.tar there too.")
    if is_smoke:
        found = found[:SMOKE_IMAGES]
        for name in found:
            _shrink(photos / f"{name}.jpg", dataset.images)
    sizes = {name: dataset.size(name) for name in found}
    blank = cache / f"blank-{digest(sizes)[:12]}"
    for name, (height, width) in sizes.items():
        save_image(blank / f"{name}.png", Image.new("L", (width, height)))
    return dataclasses.replace(dataset, splits={**dataset.splits, "eval": found}, blank_masks=blank)
