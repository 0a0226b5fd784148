"""Surveys the user's dataset: its classes, its distinct photos and their splits, and all that is wrong with it."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError, raise_all, some, unknown
from hfpl_patch.datasets import classes
from hfpl_patch.datasets.catalogue import Outline
from hfpl_patch.datasets.custom import layouts, mask_files
from hfpl_patch.datasets.custom.listing import Listing, Photo, split_named
from hfpl_patch.datasets.data_folder import DataFolder, as_data_folder
from hfpl_patch.datasets.digests import Digests
from hfpl_patch.readers import photos
from hfpl_patch.readers.lists import checked
from hfpl_patch.readers.photos import Header

SHOWN_PROBLEMS = 50
FEW_CLASSES = 4  # up to so many, one photo of each may be a first try


@dataclass
class Item:
    """One distinct photo. It may lie in the dataset under several names."""

    photo: Photo  # the first of them that has a mask
    names: list[str]
    content: str  # its file's SHA-256
    header: Header
    labels: list[int]  # counted from 0 without the background
    splits: set[str]  # "train", "val" or both


@dataclass
class Survey:
    folder: Path
    layout: str
    class_names: list[str]  # the background comes first
    items: list[Item]  # in an order that depends on their content alone
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    given: DataFolder | None = field(default=None, compare=False)  # as the user named it

    def of(self, split: str) -> list[Item]:
        return [item for item in self.items if split in item.splits]

    @property
    def outline(self) -> Outline:
        return Outline(class_names=tuple(self.class_names), photos=len(self.of("train")))

    @property
    def is_held_out(self) -> bool:
        """Whether the final network is scored on photos that no step has trained on."""
        return bool(self.of("val")) and not any("train" in item.splits for item in self.of("val"))

    def raise_problems(self) -> None:
        problems = list(dict.fromkeys(self.problems))
        if len(problems) > SHOWN_PROBLEMS:
            problems[SHOWN_PROBLEMS:] = [f"and {len(problems) - SHOWN_PROBLEMS} more."]
        raise_all(problems)


def survey(data: Path | DataFolder, cache: Path | None, only_masked: bool = False) -> Survey:
    """Read the labels, the masks and each photo's header. Only `cache` is written to, with the files' digests.

    `only_masked` is for a caller who needs no more than the photos with masks of VOC's layout, if it is that.
    """
    listing, digests = layouts.read(as_data_folder(data), only_masked), Digests(cache)
    data = Path(data).expanduser().absolute()
    if len(listing.photos) > limits.PHOTOS:
        raise UserError(f"{data} has {len(listing.photos):,} photos; the limit is {limits.PHOTOS:,}.")
    _choose_held_out(listing)
    contents = _digests([photo.path for photo in listing.photos], digests)
    _share_labels(listing, contents)
    names = listing.class_names or _sorted_names(listing)
    census = mask_files.take_census(listing, len(names) if len(names) > 1 else None)
    try:
        if len(names) == 1 and census.files:
            names = classes.numbered(mask_files.count_classes(census))
            listing.notes.append("Nothing names the classes. To do so, list them in a classes.txt, one on each line.")
        checked(names, data)
        _refuse_unlisted(listing, names)
        mask_files.attach(listing, census, names, _digests(list(census.files), digests).__getitem__)
    except UserError as error:
        listing.problems += error.problems
    listing.leave_out([p.name for p in listing.photos if p.classes is None and p.split == "train"], "unlabelled photos")
    items = _items(listing, names, contents)
    found = Survey(data, listing.layout, names, items, notes=listing.notes, problems=listing.problems)
    _remark(found)
    if not found.problems and not only_masked:
        found.problems += _cannot_be_meant(found, are_listed=listing.class_names is not None)
    return found


def _choose_held_out(listing: Listing) -> None:
    """One split is held out: val, or else test."""
    tests = [photo for photo in listing.photos if photo.split == "test"]
    if any(photo.split == "val" for photo in listing.photos):
        listing.leave_out([photo.name for photo in tests], "test photos, as there is a validation split")
        listing.photos = [photo for photo in listing.photos if photo.split != "test"]
    for photo in tests:
        photo.split = "val"


def _digests(paths: list[Path], digests: Digests) -> dict[Path, str]:
    by_folder = defaultdict(list)
    for path in paths:
        by_folder[path.parent].append(path.name)
    known = {folder: digests.of(folder, names) for folder, names in by_folder.items()}
    return {path: known[path.parent].get(path.name, str(path)) for path in paths}


def _share_labels(listing: Listing, contents: dict[Path, str]) -> None:
    """Give the copies of one photo the classes of all of them."""
    copies = defaultdict(list)
    for photo in listing.photos:
        if photo.classes is not None:
            copies[contents[photo.path]].append(photo)
    for same in copies.values():
        every = {name for photo in same for name in photo.classes or ()}
        if every and not all(photo.classes for photo in same):
            where = some([photo.name for photo in same], 3)
            listing.problems.append(f"one photo is labelled both as background and with a class: {where}.")
        for photo in same:
            photo.classes = set(every)


def _sorted_names(listing: Listing) -> list[str]:
    return ["background", *sorted(listing.named_classes.union(*(photo.classes or () for photo in listing.photos)))]


def _refuse_unlisted(listing: Listing, names: list[str]) -> None:
    strange: dict[str, str] = {}
    for photo in listing.photos:
        for name in sorted((photo.classes or set()) - set(names)):
            strange.setdefault(name, photo.name)
    raise_all([f"{photo} has an {unknown('class', name, names[1:])}" for name, photo in strange.items()])


def _items(listing: Listing, names: list[str], contents: dict[Path, str]) -> list[Item]:
    items: dict[str, Item] = {}
    labels = {name: index for index, name in enumerate(names[1:])}
    for photo in sorted(listing.photos, key=lambda photo: (photo.mask is None, photo.name)):
        if photo.classes is None and photo.split == "train":
            continue
        content = contents[photo.path]
        try:
            item = items.get(content) or Item(photo, [], content, photos.header(photo.path), labels=[], splits=set())
        except UserError as error:
            listing.problems += error.problems
            continue
        items[content] = item
        item.names = sorted({*item.names, photo.name})
        item.labels = sorted({*item.labels, *(labels[name] for name in photo.classes or () if name in labels)})
        item.splits.add(photo.split)
    return [items[content] for content in sorted(items)]


def _remark(found: Survey) -> None:
    """Note what is allowed, but may not be what the user meant."""
    training = found.of("train")
    counts = [sum(label in item.labels for item in training) for label in range(len(found.class_names) - 1)]
    if not any(counts) and not found.problems:
        found.problems.append(f"no training photo in {found.folder} has a class.")
    elif unseen := [name for name, count in zip(found.class_names[1:], counts, strict=True) if count == 0]:
        found.notes.append(f"No training photo has these classes, so they cannot be learnt: {some(unseen)}.")
    everywhere = [name for name, n in zip(found.class_names[1:], counts, strict=True) if n == len(training) > 0]
    if everywhere and sum(map(bool, counts)) > 1:
        found.notes.append(
            f"Every training photo has '{everywhere[0]}', so nothing tells it from the background. "
            "Add photos without it, in a folder named background or with an empty label."
        )
    if copies := [" = ".join(item.names[:2]) for item in found.items if len(item.names) > 1]:
        found.notes.append(f"{len(copies)} photos are there twice or more, and count once: {some(copies, 2)}.")
    if shared := [item for item in training if "val" in item.splits]:
        found.notes.append(f"{len(shared)} validation photos are training photos too, so they are not held out.")
    if stacks := [item.names[0] for item in found.items if item.header.pages > 1]:
        found.notes.append(f"Only the first page is used of {len(stacks)} files with several: {some(stacks, 3)}.")
    if banded := [item.names[0] for item in found.items if item.header.has_more_bands]:
        found.notes.append(photos.note_on_bands(banded))
    if turned := sum(item.header.orientation != 1 for item in found.items):
        found.notes.append(f"{turned} photos are turned upright by their EXIF tag. Masks are taken to be upright.")


def _cannot_be_meant(found: Survey, are_listed: bool) -> list[str]:
    """What no one would train on, and so must have been misread or mislaid."""
    training = found.of("train")
    counts = Counter(found.class_names[label + 1] for item in training for label in item.labels)
    seen = f"{found.folder} was read as {found.layout}"
    otherwise = "If that is the wrong reading, see --layout, --label-columns and --label-separator."
    if len(counts) == 1 and counts.total() == len(training):
        return [
            f"{seen}, and every training photo has the one class '{min(counts)}', so nothing tells it from the "
            f"background. Add photos without it, in a folder named background or with an empty label. {otherwise}"
        ]
    if are_listed:
        return []
    if all(split_named(name) for name in counts) and len(counts) > 1:
        return [f"{seen}, with the classes {some(sorted(counts))}, which are splits. {otherwise}"]
    single = sorted(name for name, count in counts.items() if count == 1)
    if min(len(single), len(training)) > FEW_CLASSES and len(single) >= 0.8 * max(len(counts), len(training)):
        return [
            f"{seen}, which gives nearly every photo a class of its own: {some(single, 3)}. {otherwise} "
            "If these are your classes, list them in a classes.txt."
        ]
    return []
