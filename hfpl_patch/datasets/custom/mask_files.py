"""Finds the files of a dataset's masks, and settles what they hold."""

import functools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.files import digest
from hfpl_patch.datasets.custom.contents import JPEG, Contents, companions
from hfpl_patch.datasets.custom.listing import MASK_FOLDERS, Listing, Mask, Photo
from hfpl_patch.readers import masks, pairing
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder
from hfpl_patch.readers.palette import VOID
from hfpl_patch.readers.photos import turned_like


def find(listing: Listing) -> None:
    """Give each photo the file that has its name in the folder of masks."""
    for path in listing.mask_folders:
        folder = pairing.mask_folder(path)
        if not folder.files and Folder(path, PHOTO_SUFFIXES).files:
            listing.problems.append(f"the masks in {path} are JPEG, which changes the class ids. Export them as PNG.")
        owners = defaultdict(list)
        for photo in listing.photos:
            found = [name for name in folder.matches(photo.name) if _may_belong(name, photo.name)]
            if len(found) > 1:
                listing.problems.append(f"the mask of {photo.name} could be {some(found, 3)}. Keep one.")
            elif found:
                photo.mask_file = path / found[0]
                owners[found[0]].append(photo)
        _refuse_shared(path, owners, listing)
        listing.leave_out([name for name in folder.files if name not in owners], "masks that belong to no photo")


def pair(listing: Listing, contents: Contents) -> None:
    """Give each photo its mask from among all of the dataset's, unless its layout has a place for them."""
    if listing.mask_folders or not contents.masks:
        return
    root, found = contents.root, companions(contents.photos, contents.masks)
    if lossy := [name for name in contents.masks if name.lower().endswith(JPEG)]:
        listing.problems.append(
            f"masks such as {root / lossy[0]} are JPEG, which changes class ids. Export them as PNG."
        )
        return
    owners = defaultdict(list)
    for photo in listing.photos:
        names = found.get(photo.path.relative_to(root).as_posix(), [])
        if len(names) > 1:
            listing.problems.append(f"the mask of {photo.name} could be {some(names, 3)}. Keep one.")
        elif names:
            photo.mask_file = root / names[0]
            owners[names[0]].append(photo)
    _refuse_shared(root, owners, listing)
    belonging = {name for names in found.values() for name in names}
    listing.leave_out([name for name in contents.masks if name not in belonging], "masks that belong to no photo")
    first = root / next(iter(owners), contents.masks[0])
    listing.mask_folders = [next((folder for folder in first.parents if folder.name in MASK_FOLDERS), first.parent)]


def _refuse_shared(folder: Path, owners: dict[str, list[Photo]], listing: Listing) -> None:
    for name, photos in owners.items():
        if len({photo.path.stat().st_size for photo in photos if photo.path.exists()}) > 1:
            shared = some([photo.name for photo in photos], 3)
            listing.problems.append(f"{folder / name} could be the mask of {shared}. Give it its photo's folder.")


def _may_belong(mask: str, photo: str) -> bool:
    """masks/cat/1.png is not the mask of dog/1.jpg."""
    folders = [name.split("/")[-2:-1] for name in (mask, photo)]
    return not all(folders) or folders[0] == folders[1]


def take_census(listing: Listing, classes: int | None) -> masks.Census:
    files = list(dict.fromkeys(photo.mask_file for photo in listing.photos if photo.mask_file))
    return masks.census_of(files, classes or limits.CLASSES + 1, on_error=listing.problems.append)


def count_classes(census: masks.Census) -> int:
    """The highest class id in the masks, for a dataset that names no classes."""
    return masks.highest_class(census)


def attach(listing: Listing, census: masks.Census, names: list[str], digest_of: Callable[[Path], str]) -> None:
    """Give the photos their masks, and those without labels the classes in them."""
    for photo in listing.photos:
        if photo.draw_mask:
            photo.mask = photo.draw_mask(names)
    if not census.files:
        return
    is_binary = len(names) > 2 and masks.is_binary(census) and not listing.colours
    if is_binary:
        coding = masks.decide(census, len(names), asked="binary")
        listing.notes.append("The masks are black and white, so white was read as each photo's one class.")
    elif listing.void_id:
        coding = masks.decide(census, listing.void_id + 1)
        coding = replace(coding, numbers=coding.numbers | {listing.void_id: VOID})
    elif listing.colours and census.colours.keys() <= listing.colours.keys():
        coding = masks.decide(census, len(names), labelmap=listing.colours)
    else:
        coding = pairing.mask_coding(listing.mask_folders[0], census, len(names), "auto", option=None, names=names)
        listing.notes += [f"{listing.mask_folders[0]} {note}" for note in coding.notes]
    how = digest([sorted(coding.numbers.items()), sorted(coding.colours.items()), coding.uses_indices])
    contradicted = []
    if unlabelled := sum(photo.classes is None and photo.mask_file in census.files for photo in listing.photos):
        listing.notes.append(
            f"The labels of {unlabelled} photos are the classes in their masks; no step sees more of those."
        )
    for photo in (photo for photo in listing.photos if photo.mask_file in census.files):
        assert photo.mask_file is not None
        found = {names[label] for label in _labels(coding, census, photo.mask_file)}
        white = 1
        if is_binary and found and len(photo.classes or ()) != 1:
            listing.problems.append(f"{photo.mask_file} is black and white, but its photo has not exactly one class.")
        elif is_binary and found:
            white = names.index(min(photo.classes or ()))
        elif photo.classes is None or listing.masks_give_labels:
            photo.classes = (photo.classes or set()) | found
        elif not found <= photo.classes:
            contradicted.append(photo)
        fingerprint = digest([digest_of(photo.mask_file), how, white])
        photo.mask = Mask(str(photo.mask_file), fingerprint, functools.partial(_read, coding, photo.mask_file, white))
    _report(contradicted, len(census.files), names, listing)


def _labels(coding: masks.Coding, census: masks.Census, path: Path) -> set[int]:
    return set(coding.translate(census.files[path], path).tolist()) - {0, VOID}


def _read(coding: masks.Coding, path: Path, white: int) -> np.ndarray:
    return coding.read(path) * np.uint8(white)


def _report(contradicted: list[Photo], total: int, names: list[str], listing: Listing) -> None:
    """A few masks may show more than their labels say. If many do, they number the classes in another way."""
    if not contradicted:
        return
    numbering = some([f"{number} is {name}" for number, name in enumerate(names)], 4)
    text = (
        f"{len(contradicted)} of {total} masks show a class that their photo's labels lack, such as "
        f"{contradicted[0].mask_file}. In masks, {numbering}; a classes.txt gives another order."
    )
    (listing.problems if 4 * len(contradicted) > total else listing.notes).append(text)


def checked(photo: Photo, size: tuple[int, int], orientation: int) -> np.ndarray:
    """Read a photo's mask, upright like the photo."""
    assert photo.mask is not None
    mask = photo.mask.read()
    if mask.shape != size and orientation != 1:
        mask = turned_like(mask, orientation)
    if mask.shape != size:
        raise UserError(
            f"{photo.mask.source}: the mask is {mask.shape[1]} x {mask.shape[0]} pixels, "
            f"but {photo.path.name} is {size[1]} x {size[0]}."
        )
    return mask
