"""Sorts the files of a dataset's folder into photos, masks and others, and finds what belongs to each photo.

A picture is a mask if it lies in `masks/`, or if it is named after a photo and looks like a mask. The name alone will
not do: a folder `with_mask` is a class.
"""

import functools
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets.custom.listing import MASK_FOLDERS, is_among_masks, split_named
from hfpl_patch.readers import arrays, pixels, rasters
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, as_text, before_upload, loosely, walk, without_suffix

MASK_WORDS = (
    r"masks?|labels?|labelids|labeltrainids|instanceids|gt|gtfine|ground[ _-]?truths?|ann|anno|annots?|annotations?|"
    r"segs?|segmentations?|trimaps?|targets?|manual\d?"
)
PHOTO_WORDS = r"images?|imgs?|photos?|rgb|sat|leftimg8bit|training"
MASK_AFFIX = re.compile(rf"(?i)^({MASK_WORDS})[ _.-]|([ _.-]({MASK_WORDS}|l))+$")
PHOTO_AFFIX = re.compile(rf"(?i)^({PHOTO_WORDS})[ _.-]|[ _.-]({PHOTO_WORDS}|0000)$")  # nnU-Net numbers the channels
MASK_FOLDER = re.compile(rf"(?i)(.*[ _-]|train|val|test)?({MASK_WORDS})([ _-].*|tr|ts)?")
JPEG = (".jpg", ".jpeg", ".jpe", ".jfif")
SAMPLE = 3  # files by which those of one kind in one folder are judged


@dataclass
class Contents:
    root: Path
    photos: list[str]  # these three by their relative paths
    masks: list[str]
    others: list[str]
    notes: list[str] = field(default_factory=list)
    mask_like: list[str] = field(default_factory=list)  # among the photos: those that lack only a photo to be masks

    def below(self, folder: str) -> "Contents":
        def within(names: list[str]) -> list[str]:
            return [name[len(folder) + 1 :] for name in names if name.startswith(f"{folder}/")]

        return Contents(
            self.root / folder,
            within(self.photos),
            within(self.masks),
            within(self.others),
            mask_like=within(self.mask_like),
        )

    @property
    def folders(self) -> list[str]:
        """Those at its top that hold photos."""
        return sorted({name.partition("/")[0] for name in self.photos if "/" in name})

    def ending_in(self, *suffixes: str) -> list[str]:
        return [name for name in self.others if name.lower().endswith(suffixes)]


def sort(root: Path, is_a_class: Iterable[str] = ()) -> Contents:
    """`is_a_class` names the folders at the top that hold photos, whatever they are called."""
    names, classes = list(walk(root)), set(is_a_class)
    in_place = {name for name in names if is_among_masks(name) and name.partition("/")[0] not in classes}
    pictures = [name for name in names if _suffix(name) in (*PHOTO_SUFFIXES, ".gif") and name not in in_place]
    found, mask_like, notes = _masks_among(root, pictures)
    placed = [name for name in sorted(in_place) if not set(name.split("/")[:-1]).isdisjoint(MASK_FOLDERS)]
    masks = [name for name in placed if _suffix(name) in (*pixels.SUFFIXES, *JPEG)]
    masks = (masks or [name for name in placed if _suffix(name) in arrays.SUFFIXES]) + sorted(found)
    photos = [name for name in pictures if name not in found and _suffix(name) != ".gif"]
    known = {*photos, *found, *in_place}
    return Contents(root, photos, masks, [name for name in names if name not in known], notes, sorted(mask_like))


def companions(photos: list[str], files: list[str]) -> dict[str, list[str]]:
    """For each photo that has any, the files that are named after it. Of those, the ones that are most like it."""
    by_name: dict[tuple[int, str], list[str]] = defaultdict(list)
    for file in files:
        for key in _keys(file, MASK_AFFIX):
            by_name[key].append(file)
    in_use = {part for photo in photos for part in _places(os.path.dirname(photo))}
    found = {}
    for photo in photos:
        own = _places(os.path.dirname(photo))
        for key in _keys(photo, PHOTO_AFFIX):
            # masks/cat/1.png is not the mask of dog/1.jpg.
            places = {file: _places(os.path.dirname(file)) & in_use for file in by_name.get(key, ()) if file != photo}
            if fitting := {file: len(place) for file, place in places.items() if place <= own}:
                found[photo] = [file for file, count in fitting.items() if count == max(fitting.values())]
                break
    return found


def _keys(name: str, affix: re.Pattern[str]) -> list[tuple[int, str]]:
    """The ways of comparing its name, from the strictest to the loosest. photo.jpg.png is the mask of photo.jpg."""
    file = as_text(name.rpartition("/")[2])
    stem = file.rpartition(".")[0]
    bare = affix.sub("", without_suffix(stem))
    if affix is PHOTO_AFFIX:
        return [(0, file), (0, stem), (1, loosely(stem)), (1, loosely(bare))]
    return [
        (0, stem),
        *((1, key) for key in dict.fromkeys([loosely(stem), loosely(bare), loosely(before_upload(bare))])),
    ]


@functools.lru_cache(maxsize=4096)
def _places(folder: str) -> frozenset[str]:
    """The folders on a path, with one name for each split: trainannot and training are both train."""
    return frozenset(split_named(part.removesuffix("annot")) or as_text(part) for part in folder.split("/") if part)


def _suffix(name: str) -> str:
    return os.path.splitext(name)[1].lower()


def _masks_among(root: Path, pictures: list[str]) -> tuple[set[str], set[str], list[str]]:
    """The masks, the other pictures that look like masks, and a note if only their look has given some away."""
    kinds: dict[tuple[str, str, str], list[str]] = defaultdict(list)  # by folder, affix and suffix
    for name in pictures:
        folder, _, file = name.rpartition("/")
        affix = MASK_AFFIX.search(without_suffix(file))
        kinds[folder, affix[0] if affix else "", _suffix(name)].append(name)
    is_named = {kind: bool(kind[1]) or any(map(MASK_FOLDER.fullmatch, kind[0].split("/"))) for kind in kinds}
    suspects = [
        kind
        for kind, names in kinds.items()
        if (is_named[kind] or kind[2] in pixels.SUFFIXES)
        and all(_looks_like_a_mask(root / name, is_named[kind]) for name in _some_of(names))
    ]
    named = {name for kind in suspects if is_named[kind] for name in kinds[kind]}
    unnamed = {name for kind in suspects if not is_named[kind] for name in kinds[kind]}

    def with_a_photo(masks: set[str], others: set[str]) -> set[str]:
        photos = [name for name in pictures if name not in others] if masks else []
        return {file for files in companions(photos, sorted(masks)).values() for file in files}

    paired = with_a_photo(named, named) | with_a_photo(unnamed, named | unnamed)
    masks, notes = set(), []
    for kind in (kind for kind in suspects if 2 * len(paired.intersection(kinds[kind])) >= len(kinds[kind])):
        masks.update(kinds[kind])
        if not is_named[kind]:
            notes.append(f"Took {len(kinds[kind])} pictures for masks by their names and looks: {kinds[kind][0]}, …")
    return masks, (named | unnamed) - masks, notes[:1]


def _some_of(names: list[str]) -> list[str]:
    return names[:: len(names) // SAMPLE + 1]


def _looks_like_a_mask(path: Path, is_named: bool) -> bool:
    """Whether it has large areas of few values. One that is named like a mask may be tiny, or blurred by JPEG."""
    try:
        if raster := rasters.describe(path):
            with pixels.in_turn_for(raster.size):
                rows = [rasters.bands(path)[_some_rows(raster.size[0]), :, :3]]
        else:
            with pixels.open_within_limit(path) as image, pixels.in_turn(image):
                rows = [np.asarray(image.crop((0, y, image.width, y + 1))) for y in _some_rows(image.height)]
    except (*pixels.IMAGE_FAULTS, UserError):
        return is_named  # then it is reported as a mask, or else as a photo
    values = np.vstack(rows).astype(np.float64)
    values = values if values.ndim == 2 else values @ 257.0 ** np.arange(values.shape[2])
    if path.suffix.lower() in JPEG:
        grey = np.vstack(rows).reshape(*values.shape, -1).max(2)
        return bool(np.mean((grey < 32) | (grey > 223)) > 0.95)
    distinct, flat = len(np.unique(values)), float(np.mean(values[:, 1:] == values[:, :-1]))
    return distinct <= 32 if is_named and flat < 0.8 else distinct <= 256 and flat >= (0.8 if is_named else 0.9)


def _some_rows(height: int) -> range:
    return range(0, height, height // 64 + 1)
