"""What the exports of labelling tools have in common: a list of photos, each with its tags and its shapes."""

import functools
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.datasets.custom.formats import shapes
from hfpl_patch.datasets.custom.formats.shapes import FAULTS, IGNORED, Shape
from hfpl_patch.datasets.custom.listing import Listing, Photo, Split, is_background, split_named
from hfpl_patch.datasets.custom.source import Source
from hfpl_patch.readers.lists import checked
from hfpl_patch.readers.photos import Size


@dataclass
class Entry:
    name: str
    subset: str = ""
    size: Size | None = None
    tags: set[str] = field(default_factory=set)  # classes of the whole photo
    boxed: set[str] = field(default_factory=set)  # of objects that have a box, a line or a point, but no outline
    shapes: list[Shape] = field(default_factory=list)  # from the back to the front
    mask_file: Path | None = None
    is_labelled: bool = True

    @property
    def classes(self) -> set[str]:
        named = {*self.tags, *self.boxed, *(shape.label for shape in self.shapes)}
        return {name for name in named if not is_background(name) and name not in IGNORED}

    @property
    def is_outlined(self) -> bool:
        """Whether its shapes cover all that it is said to show."""
        return not self.boxed & self.classes and self.classes <= {shape.label for shape in self.shapes}


@dataclass
class Parsed:
    entries: list[Entry]
    classes: list[str] = field(default_factory=list)  # in the tool's order, if the file lists them
    notes: list[str] = field(default_factory=list)


def listing_of(title: str, files: list[Path], parse: Callable[[Path], Parsed], source: Source) -> Listing:
    listing = Listing(f"{title} ({', '.join(file.name for file in files)})", used=set(files))
    found: list[tuple[Path, Entry]] = []
    listed: list[str] = []
    for file in files:
        try:
            parsed = parse(file)
        except FAULTS as error:
            raise UserError(f"{file} cannot be read as {title} ({error!r}). Export it again.") from error
        found += [(file, entry) for entry in parsed.entries]
        listed += [name for name in parsed.classes if not is_background(name) and name not in (*IGNORED, *listed)]
        listing.notes += parsed.notes
        listing.problems += [f"{file}: {text}" for text in source.photos.namesakes(e.name for e in parsed.entries)]
    listing.class_names = source.names or (checked(["background", *listed], files[0]) if listed else None)
    _add_photos(found, source, listing)
    return listing


def _add_photos(found: list[tuple[Path, Entry]], source: Source, listing: Listing) -> None:
    has_outlines = any(entry.shapes for _, entry in found)
    has_splits = len({split_named(entry.subset) or "train" for _, entry in found}) > 1
    missing, unoutlined = [], []
    photos: dict[tuple[str, Split], Photo] = {}
    for file, entry in found:
        names = _matches(entry, source)
        if len(names) > 1:
            listing.problems.append(f"{file}: '{entry.name}' could be {some(names, 3)}. Give its folder too.")
        elif not names:
            missing.append(entry.name)
        if len(names) != 1:
            continue
        split = (split_named(entry.subset) if has_splits else None) or "train"
        photo = Photo(names[0], source.root / names[0], entry.classes if entry.is_labelled else None, split)
        photo.mask_file = entry.mask_file
        if has_outlines and entry.is_labelled and entry.is_outlined:
            origin = f"{file.name}'s shapes of {photo.name}"
            photo.draw_mask = functools.partial(
                shapes.mask_of, origin, photo.path, entry.size, entry.shapes, source.keeps_strokes
            )
        elif has_outlines and entry.is_labelled:
            unoutlined.append(photo.name)
        if photos.setdefault((photo.name, split), photo).classes != photo.classes:
            listing.problems.append(f"{file} lists {photo.name} again, with other classes. Keep one of the two.")
    listing.photos = list(photos.values())
    if missing:
        listing.problems.append(
            f"{found[0][0]} names {len(missing)} photos that {source.root} lacks: {some(missing, 3)}."
        )
    if unoutlined:
        listing.notes.append(
            f"{len(unoutlined)} photos get no mask, as a class of theirs has no outline: {some(unoutlined, 3)}."
        )
    known = {path for photo in listing.photos for path in (photo.path, photo.mask_file)}
    listing.leave_out([n for n in source.photos.files if source.root / n not in known], "photos that are not listed")
    _shorten_names(listing.photos)


def _matches(entry: Entry, source: Source) -> list[str]:
    """Two subsets may each have a photo of one name, in folders that are named after them."""
    names = source.photos.matches(entry.name)
    return [name for name in names if entry.subset in name.split("/")[:-1]] or names


def _shorten_names(photos: Iterable[Photo]) -> None:
    """Drop the folders that all photos lie in."""
    photos = list(photos)
    top = os.path.commonpath([os.path.dirname(photo.name) for photo in photos]) if photos else ""
    for photo in photos:
        photo.name = Path(photo.name).relative_to(top).as_posix()
