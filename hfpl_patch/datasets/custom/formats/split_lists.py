"""Splits from lists beside the photos, such as `train.txt` and `splits/val.txt`."""

import re

from hfpl_patch.core.errors import some
from hfpl_patch.datasets.custom.contents import Contents
from hfpl_patch.datasets.custom.listing import Listing, split_named
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder
from hfpl_patch.readers.lists import read_names

LIST = re.compile(r"(?i)(splits?/)?(val|valid|validation|test)\.txt")


def apply(contents: Contents, listing: Listing) -> None:
    """Hold out the photos that a list of validation or test photos names."""
    by_name = {photo.path.relative_to(contents.root).as_posix(): photo for photo in listing.photos}
    folder = Folder(contents.root, PHOTO_SUFFIXES, files=list(by_name))
    listing.used |= {contents.root / name for name in contents.others if LIST.fullmatch(name) or name == "train.txt"}
    for file in filter(LIST.fullmatch, contents.others):
        found = {name: folder.matches(name) for name in read_names(contents.root / file, known=folder)}
        if unclear := [name for name, files in found.items() if len(files) != 1]:
            listing.notes.append(
                f"{file} names {len(unclear)} photos that are missing or ambiguous: {some(unclear, 3)}."
            )
        for files in (files for files in found.values() if len(files) == 1):
            by_name[files[0]].split = split_named(file.rpartition("/")[2]) or "val"
