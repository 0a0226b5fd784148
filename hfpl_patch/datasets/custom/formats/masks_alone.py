"""The layout with nothing but photos and their masks, which then give the labels."""

from hfpl_patch.datasets.custom.formats import split_lists
from hfpl_patch.datasets.custom.listing import Listing, Photo, split_of_path
from hfpl_patch.datasets.custom.source import Source


def detect(source: Source) -> bool:
    return bool(source.contents.masks)


def listing_of(source: Source) -> Listing:
    listing = Listing("photos with masks", class_names=source.names)
    listing.photos = [Photo(name, source.root / name, None, split_of_path(name)) for name in source.contents.photos]
    split_lists.apply(source.contents, listing)
    return listing
