"""The layout with a folder for each class."""

import re
from collections import Counter
from pathlib import Path

from hfpl_patch.core.errors import some
from hfpl_patch.datasets.custom.contents import Contents, sort
from hfpl_patch.datasets.custom.listing import Listing, Photo, is_background
from hfpl_patch.datasets.custom.source import Source
from hfpl_patch.readers.folders import as_text

NO_CLASSES = ("images", "photos", "jpegimages")  # folders of photos that say nothing about their classes
NO_CLASS_EITHER = re.compile(
    r"(?i)(train(ing)?|val(id(ation)?)?|test(ing)?|dev)([ _-]?(set|data|images?|imgs?|\d+))?|"
    r"im(a?ge?)?s?([ _-]?(dir|tr|ts))?|pic(ture)?s|data(set)?|raw|(un)?labell?ed|unsorted|annotations|labels|masks|"
    r"ann_dir|gt|overlays|predictions|outputs?|results|runs|models|thumbnails|(batch|part|fold|set|split)[ _-]?\d+"
)
NOTHING = "no_label"  # CVAT's folder for the photos without a tag
PERHAPS_NOTHING = re.compile(
    r"(?i)good|ok(ay)?|normal|neg(atives?)?|healthy|none|nothing|empty|blank|clean|bg|others?|"
    r"(no|non|not|without)[ _-].+|no(defect|crack|finding|object)s?|.+[ _-]free|free"
)
SETTLE = "If the folders are your classes, pass --layout folders."


def detect(source: Source) -> bool:
    return bool(candidates(source.contents, source.names))


def listing_of(source: Source) -> Listing:
    listing = read(source.root, source.contents)
    listing.class_names, listing.is_guessed = source.names, True
    if source.given.layout == "auto":
        listing.problems += doubts(source.contents, source.names)
    named = {name for photo in listing.photos for name in photo.classes or ()} - set(source.names or ())
    listing.notes += [
        f"'{name}' is a class. If its photos show nothing to segment, name that folder background."
        for name in sorted(filter(PERHAPS_NOTHING.fullmatch, named))
    ]
    return listing


def read(root: Path, contents: Contents | None = None) -> Listing:
    """A photo that lies in several class folders has all those classes; survey.py joins the copies."""
    contents, listing = contents or sort(root), Listing("a folder for each class")
    for name in contents.photos:
        folder, _, rest = name.partition("/")
        if rest and folder.lower() in NO_CLASSES:
            listing.photos.append(Photo(name, root / name, classes=None))
        elif rest:
            is_of_nothing = is_background(folder) or folder == NOTHING
            listing.photos.append(Photo(name, root / name, set() if is_of_nothing else {as_text(folder)}))
    if listing.photos:
        listing.leave_out([name for name in contents.photos if "/" not in name], "photos that lie in no class folder")
    return listing


def candidates(contents: Contents, class_names: list[str] | None) -> list[str]:
    """The folders that could be classes."""
    return [
        folder
        for folder in contents.folders
        if as_text(folder) in (class_names or ()) or not (folder.lower() in NO_CLASSES or is_no_class(folder))
    ]


def is_no_class(folder: str) -> bool:
    return bool(NO_CLASS_EITHER.fullmatch(folder))


def doubts(contents: Contents, class_names: list[str] | None) -> list[str]:
    """Why the folders may not be the classes."""
    unlisted = [folder for folder in contents.folders if as_text(folder) not in (class_names or ())]
    if odd := [folder for folder in unlisted if is_no_class(folder) and folder.lower() not in NO_CLASSES]:
        return [
            f"{contents.root} has photos in {some(contents.folders, 8)}, and '{odd[0]}' is hardly a class. Move that "
            f"folder out, or give --data the one that holds a folder for each class. {SETTLE}"
        ]
    mask_like = set(contents.mask_like)
    with_real_photos = {name.partition("/")[0] for name in contents.photos if name not in mask_like}
    drawn = [folder for folder in unlisted if folder not in with_real_photos and not is_background(folder)]
    if drawn and with_real_photos:
        return [
            f"the pictures in {contents.root / drawn[0]} look like masks, but are named after no photo. Give each its "
            f"photo's name. {SETTLE}"
        ]
    paths = [name.split("/") for name in contents.photos if name.partition("/")[0] in unlisted]
    pairs = {(path[0], path[1]) for path in paths if len(path) > 2}
    inner = Counter(second for _, second in pairs if second.lower() not in NO_CLASSES and not is_no_class(second))
    repeated = sorted(name for name, count in inner.items() if count > 1)
    if len(repeated) > 1 and all(len(path) > 2 for path in paths):
        return [
            f"{contents.root} has two levels of folders: {some(unlisted)}, and within those {some(repeated)}. If the "
            f"inner ones are your classes, merge them, or give --data one of the outer ones. {SETTLE}"
        ]
    return []
