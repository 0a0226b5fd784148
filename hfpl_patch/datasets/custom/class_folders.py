"""The layout with a folder for each class."""

from pathlib import Path, PurePosixPath

from hfpl_patch.datasets.custom.listing import Listing, Photo, is_among_masks, is_background, mask_folder_in
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, as_text, walk

NO_CLASSES = ("images", "photos", "jpegimages")  # folders of photos that say nothing about their classes


def read(root: Path) -> Listing:
    """A photo that lies in several class folders has all those classes; survey.py joins the copies."""
    listing = Listing("a folder for each class", mask_folders=list(filter(None, [mask_folder_in(root)])))
    loose, others = [], []
    for name in walk(root):
        folder, _, rest = name.partition("/")
        if is_among_masks(name):
            continue
        if PurePosixPath(name).suffix.lower() not in PHOTO_SUFFIXES:
            if rest and PurePosixPath(name).name not in ("Thumbs.db", "desktop.ini"):
                others.append(name)
        elif not rest:
            loose.append(name)
        elif folder.lower() in NO_CLASSES:
            listing.photos.append(Photo(name, root / name, classes=None))
        else:
            listing.photos.append(Photo(name, root / name, set() if is_background(folder) else {as_text(folder)}))
    if listing.photos:
        listing.leave_out(loose, "photos that lie in no class folder")
    listing.leave_out(others, "files that are not JPEG, PNG, TIFF, WebP or BMP")
    if listing.photos and all(photo.classes is None for photo in listing.photos):
        listing.layout = "photos with masks"
    return listing
