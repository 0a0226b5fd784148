"""nnU-Net's layout for 2D images: `imagesTr`, `labelsTr`, and `dataset.json` with the classes."""

import json
import re
from pathlib import Path

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import read_text
from hfpl_patch.datasets.custom.contents import Contents
from hfpl_patch.datasets.custom.listing import Listing, Photo
from hfpl_patch.datasets.custom.source import Source
from hfpl_patch.readers import class_files


def detect(source: Source) -> bool:
    return is_there(source.root) and (source.file is None or source.file.name == "dataset.json")


def listing_of(source: Source) -> Listing:
    listing = read(source.contents, source.names)
    listing.used.add(source.root / "dataset.json")
    return listing


def is_there(root: Path) -> bool:
    return (root / "imagesTr").is_dir()


def read(contents: Contents, class_names: list[str] | None) -> Listing:
    """The test photos are held out if `labelsTs` has masks for them."""
    root, listing = contents.root, Listing("nnU-Net's", class_names=class_names)
    training, test = contents.below("imagesTr"), contents.below("imagesTs")
    if not training.photos:
        raise UserError(f"{root / 'imagesTr'} holds no 2D images. Save the slices of volumes as PNG or TIFF.")
    first_channels = {name.replace("_0000.", ".") for name in training.photos if "_0000." in name}
    for name in training.photos:
        if "_0000." not in name and re.sub(r"_\d{4}\.", ".", name) in first_channels:
            raise UserError(
                f"{root / 'imagesTr' / name} is a further channel. Join a case's channels into one RGB file."
            )
    if (root / "dataset.json").is_file():
        listing.class_names, listing.void_id = _classes(root / "dataset.json")
    listing.photos = [Photo(name, training.root / name, None) for name in training.photos]
    if contents.below("labelsTs").masks:
        listing.photos += [Photo(f"imagesTs/{name}", test.root / name, None, "test") for name in test.photos]
    else:
        listing.leave_out(test.photos, "test photos, which have no masks")
    return listing


def _classes(file: Path) -> tuple[list[str], int | None]:
    """Their names, and the value that stands for void. Version 1 goes from numbers to names, and 2 the other way."""
    try:
        labels = json.loads(read_text(file))["labels"]
        if any(isinstance(value, list) and len(value) > 1 for value in labels.values()):
            raise UserError(f"{file} has regions, which overlap. List each value of the masks as a label of its own.")
        if all(isinstance(value, str) and not value.isdecimal() for value in labels.values()):
            by_number = {int(number): name for number, name in labels.items()}
        else:
            by_number = {int(value[0] if isinstance(value, list) else value): name for name, value in labels.items()}
    except (ValueError, KeyError, TypeError, AttributeError, IndexError) as error:
        raise UserError(f"{file} has no readable 'labels' ({error!r}). Fix it, or remove it.") from error
    void = next((number for number, name in by_number.items() if name == "ignore"), None)
    return class_files.numbered(file, {number: name for number, name in by_number.items() if number != void}), void
