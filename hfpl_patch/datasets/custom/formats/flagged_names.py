"""The layout in which each file's name has a 0 or 1 for each class, as in WSSS4LUAD's `1003370-11223-[1, 0, 0].png`."""

import re

from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets import classes
from hfpl_patch.datasets.custom.formats import class_folders
from hfpl_patch.datasets.custom.listing import Listing, Photo, split_of_path
from hfpl_patch.datasets.custom.source import Source

FLAGS = re.compile(r"\[((?:[01][ ,]*){2,})\][^/\[\]]*$")


def detect(source: Source) -> bool:
    """Most photos have flags, and no held-out folder lacks them: that is read on its own, as a split."""
    flagged = [name for name in source.contents.photos if FLAGS.search(name)]
    has_class_folders = len(class_folders.candidates(source.contents, source.names)) > 1
    if 2 * len(flagged) <= len(source.contents.photos) or (has_class_folders and source.given.layout == "auto"):
        return False
    return set(map(split_of_path, flagged)) == set(map(split_of_path, source.contents.photos))


def listing_of(source: Source) -> Listing:
    found = {name: FLAGS.search(name) for name in source.contents.photos}
    flags = {name: re.findall("[01]", match[1]) for name, match in found.items() if match}
    listing = Listing("flags in the files' names")
    listing.class_names = names = source.names or classes.numbered(len(next(iter(flags.values()))))
    if source.names is None:
        listing.notes.append("Nothing names the classes. To do so, list them in a classes.txt, in the flags' order.")
    for name in found:
        if name in flags and len(flags[name]) != len(names) - 1:
            raise UserError(
                f"{source.root / name} has {len(flags[name])} flags, but there are {len(names) - 1} classes. "
                "List one class for each flag in a classes.txt."
            )
        own = {names[n] for n, flag in enumerate(flags[name], 1) if flag == "1"} if name in flags else None
        listing.photos.append(Photo(name, source.root / name, own, split_of_path(name)))
    return listing
