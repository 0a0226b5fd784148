"""CreateML's JSON, as Roboflow exports it: a list of photos, each with its labelled boxes."""

import json
from pathlib import Path

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.files import read_text
from hfpl_patch.datasets.custom.contents import Contents
from hfpl_patch.datasets.custom.listing import Listing, Photo, is_background
from hfpl_patch.datasets.custom.source import Source
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder


def detect(source: Source) -> bool:
    file = file_in(source.contents)
    return file is not None and source.file in (None, file)


def listing_of(source: Source) -> Listing:
    return read(source.contents, source.names)


def file_in(contents: Contents) -> Path | None:
    return next((contents.root / name for name in contents.ending_in(".createml.json") if "/" not in name), None)


def read(contents: Contents, class_names: list[str] | None) -> Listing:
    file, folder = file_in(contents), Folder(contents.root, PHOTO_SUFFIXES, files=contents.photos)
    assert file is not None
    try:
        entries = json.loads(read_text(file))
        labels = {str(entry["image"]): {str(box["label"]) for box in entry["annotations"]} for entry in entries}
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise UserError(f"{file} is not a whole file of CreateML's ({error!r}). Export it again.") from error
    listing = Listing(f"CreateML's JSON ({file.name})", class_names=class_names, used={file})
    found = {name: folder.matches(name) for name in labels}
    if unclear := [name for name, files in found.items() if len(files) != 1]:
        listing.problems.append(
            f"{file} names {len(unclear)} photos that are missing or ambiguous: {some(unclear, 3)}."
        )
    classes = {files[0]: labels[name] for name, files in found.items() if len(files) == 1}
    for name in contents.photos:
        own = {label for label in classes[name] if not is_background(label)} if name in classes else None
        listing.photos.append(Photo(name, contents.root / name, own))
    return listing
