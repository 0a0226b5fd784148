"""Reads the masks of --corrections, and stores them under the ids of their photos."""

import dataclasses
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from hfpl_patch.core.errors import UserError, raise_all, some, unknown
from hfpl_patch.core.files import digest, file_digest
from hfpl_patch.datasets.custom import layouts, mask_files
from hfpl_patch.datasets.custom.contents import companions, sort
from hfpl_patch.datasets.custom.copying import ids_of
from hfpl_patch.datasets.custom.listing import MASK_FOLDERS, Listing, Photo
from hfpl_patch.datasets.custom.survey import Item, Survey
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pictures.saving import save_image
from hfpl_patch.readers import class_files, photos, pixels, signs
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder, flat_names, walk
from hfpl_patch.readers.palette import VOID, labels_in

WORKING, FULL = "masks", "full"  # the folders of the masks at the size that the steps see, and at the photos' own
EXPORTS = (".json", ".jsonl", ".xml", ".csv", ".tsv", ".yaml", ".yml", ".txt")
ADD = "Add those photos to the folder of --data, or remove their masks."


def attached(dataset: Dataset, found: Survey, given: Path, cache: Path) -> tuple[Dataset, list[str]]:
    """The dataset with the corrections, whose photos are no longer scored, and notes for the user."""
    if not given.exists():
        raise UserError(f"--corrections: {given} does not exist.")
    ids = {item.content: name for item, name in zip(found.items, ids_of(found.items), strict=True)}
    with tempfile.TemporaryDirectory() as scratch:
        listing, owners = _read(given, found, Path(scratch))
        names = listing.class_names or found.class_names
        masks: dict[str, tuple[Item, Photo]] = {}
        for photo in (photo for photo in listing.photos if photo.mask):
            item = owners[photo.path]
            other = masks.setdefault(ids[item.content], (item, photo))[1]
            if other.mask and photo.mask and other.mask.fingerprint != photo.mask.fingerprint:
                raise UserError(f"{other.mask.source} and {photo.mask.source} are masks of one photo. Keep one.")
        masks = {name: pair for name, pair in sorted(masks.items()) if name in dataset.labels}
        if not masks:
            raise UserError(
                " ".join([f"--corrections: {given} has no corrected mask of these photos.", *listing.notes])
            )
        described = [[name, photo.mask and photo.mask.fingerprint] for name, (_, photo) in masks.items()]
        folder = cache / f"corrections-{digest([names, found.class_names, described])[:12]}"
        for name, (item, photo) in masks.items():
            if not all((folder / part / f"{name}.png").exists() for part in (WORKING, FULL)):
                mask = mask_files.checked(photo, item.header.size, item.header.orientation)
                mask = _renumbered(mask, names, found.class_names, given)
                save_image(folder / FULL / f"{name}.png", Image.fromarray(mask))
                save_image(folder / WORKING / f"{name}.png", Image.fromarray(photos.sampled(mask, dataset.size(name))))
    shown = some(sorted(item.names[0] for item, _ in masks.values()), 3)
    note = f"Learning from the corrected masks of {len(masks)} photos, which are therefore not scored: {shown}."
    return dataclasses.replace(dataset, corrections=folder / WORKING, corrected=tuple(masks)), [*listing.notes, note]


def _read(given: Path, found: Survey, scratch: Path) -> tuple[Listing, dict[Path, Item]]:
    """The masks, and the dataset's photo for each of the listing's."""
    by_name, root = _by_name(found), layouts.root_of(given)
    own = next((root / name for name in ("pseudo-labels", *MASK_FOLDERS) if (root / name).is_dir()), None)
    contents = sort(root)
    labels = [
        n for n in contents.ending_in(*EXPORTS) if not n.endswith((*class_files.FILES, "dataset_meta.json", ".aux.xml"))
    ]
    if given.is_dir() and (own or not labels):
        files = (
            [own / name for name in walk(own)] if own else [root / name for name in contents.masks or contents.photos]
        )
        listing = _of_masks(
            [file for file in files if file.suffix.lower() in pixels.SUFFIXES], own or root, by_name, found
        )
    else:
        listing = _of_export(given, by_name, scratch, has_photos=bool(contents.photos))
    named = sorted({name for photo in listing.photos for name in photo.classes or ()} - set(found.class_names))
    names = listing.class_names = listing.class_names or [*found.class_names, *named]
    raise_all(listing.problems)
    mask_files.attach(listing, mask_files.take_census(listing, len(names)), names, file_digest)
    raise_all(listing.problems)
    return listing, _owners([photo for photo in listing.photos if photo.mask], by_name, given)


def _by_name(found: Survey) -> dict[str, Item]:
    """Each photo by its own names, and by those that `--format` gives it."""
    by_name = {name: item for item in found.items for name in item.names}
    stems = sorted((stem, name) for name, stem in photos.stems(list(by_name)).items())
    for (stem, name), flat in zip(stems, flat_names([stem for stem, _ in stems]), strict=True):
        if flat != stem:
            by_name.setdefault(flat + Path(name).suffix, by_name[name])
    return by_name


def _of_masks(files: list[Path], folder: Path, by_name: dict[str, Item], found: Survey) -> Listing:
    """A folder of masks. Those that hfpl-patch wrote and nobody has changed are no corrections."""
    listed = next(filter(None, map(class_files.find, (folder, folder.parent))), None)
    listing = Listing("masks", mask_folders=[folder])
    if listed:
        listing.class_names, listing.colours = listed.names, listed.colours
    changed = [file.relative_to(folder).as_posix() for file in files if not signs.is_ours(file)]
    if len(changed) < len(files):
        listing.notes.append(
            f"{len(files) - len(changed)} masks in {folder} are unchanged, so they are no corrections."
        )
    claims: dict[str, dict[str, str]] = {}
    for name, masks in companions(list(by_name), changed).items():
        for mask in masks:
            claims.setdefault(mask, {})[by_name[name].content] = name
    if strangers := [mask for mask in changed if mask not in claims]:
        raise UserError(
            f"--corrections: {folder} has masks of photos that the dataset lacks: {some(strangers, 3)}. {ADD}"
        )
    for mask, owners in claims.items():
        name, *others = owners.values()
        if others:
            raise UserError(
                f"{folder / mask} could be the mask of {name} or of {others[0]}. Give it its photo's folder."
            )
        labels = {found.class_names[1 + label] for label in by_name[name].labels}
        listing.photos.append(Photo(name, by_name[name].photo.path, labels, mask_file=folder / mask))
    listing.masks_give_labels = listed is not None  # else masks that contradict the labels are numbered in another way
    return listing


def _of_export(given: Path, by_name: dict[str, Item], scratch: Path, has_photos: bool) -> Listing:
    """A labelling tool's export. One without photos is read from a copy of links, beside links to the dataset's."""
    root = layouts.root_of(given)
    if not has_photos:
        links = {name: root / name for name in walk(root)} | {
            f"images/{n}": by_name[n].photo.path for n in _unambiguous(by_name)
        }
        for name, target in links.items():
            (scratch / name).parent.mkdir(parents=True, exist_ok=True)
            (scratch / name).symlink_to(target)
    try:
        listing = layouts.read(given if has_photos else scratch / given.relative_to(root), keeps_strokes=True)
        raise_all(listing.problems)
    except UserError as error:
        problems = (
            text.replace(f"{scratch} lacks", "the dataset lacks").replace(str(scratch), str(root))
            for text in error.problems
        )
        raise UserError(*(f"--corrections: {text}" for text in problems)) from error
    listing.notes = [note for note in listing.notes if not note.startswith(("Left out", "Took"))]
    # A tool also exports the photos that nobody has opened, with no shapes.
    empty = [photo.name for photo in listing.photos if photo.draw_mask and not photo.classes]
    listing.photos = [photo for photo in listing.photos if photo.classes or photo.mask_file]
    if has_photos:
        listing.leave_out(empty, "photos in which no class is drawn")
    return listing


def _unambiguous(by_name: dict[str, Item]) -> list[str]:
    """A photo that lies in several class folders is there once, or its bare name would fit several files."""
    by_file: dict[tuple[str, str], list[str]] = {}
    for name, item in by_name.items():
        by_file.setdefault((item.content, name.rpartition("/")[2]), []).append(name)
    return [names[0] for names in by_file.values()]


def _owners(masked: list[Photo], by_name: dict[str, Item], given: Path) -> dict[Path, Item]:
    """By content, or else by name: a tool may have saved the photos anew."""
    by_content, known = {item.content: item for item in by_name.values()}, Folder(given, PHOTO_SUFFIXES, list(by_name))
    owners, strangers = {}, []
    for photo in masked:
        named = {by_name[name].content for name in known.matches(photo.name)}
        content = file_digest(photo.path)
        if content in by_content or len(named) == 1:
            owners[photo.path] = by_content.get(content) or by_content[named.pop()]
        else:
            strangers.append(photo.name)
    if strangers:
        raise UserError(
            f"--corrections: {given} has masks of photos that the dataset lacks: {some(strangers, 3)}. {ADD}"
        )
    return owners


def _renumbered(mask: np.ndarray, names: list[str], class_names: list[str], given: Path) -> np.ndarray:
    """A tool may list the classes in another order."""
    table = np.arange(VOID + 1, dtype=np.uint8)
    for label in set(labels_in(mask)) - {0, VOID}:
        if names[label] not in class_names:
            raise UserError(f"--corrections: {given} has an {unknown('class', names[label], class_names[1:])}")
        table[label] = class_names.index(names[label])
    return table[mask]
