"""VOC's layout with the user's own lists and classes, as labelme and CVAT export it."""

import re
from pathlib import Path

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.datasets.catalogue import VOC
from hfpl_patch.datasets.custom import mask_files
from hfpl_patch.datasets.custom.formats import coco_json
from hfpl_patch.datasets.custom.formats.sidecars import classes_in_xml
from hfpl_patch.datasets.custom.listing import Listing, Photo, Split, is_background, mask_folder_in, split_named
from hfpl_patch.datasets.custom.source import Source
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder
from hfpl_patch.readers.lists import read_lines, read_names
from hfpl_patch.readers.pairing import mask_folder

TRAINING_LISTS = ("train_aug", "trainaug", "train", "training", "trainval", "default")  # the first that has a line
OTHER_LISTS = ("val", "valid", "validation", "test")


def detect(source: Source) -> bool:
    root = root_in(source.root)
    return bool(root and (has_labels(root) or not coco_json.files_in(source.root)))


def listing_of(source: Source) -> Listing:
    root = root_in(source.root) or source.root
    listing = read(root, source.names, source.only_masked)
    mask_files.find(listing)
    files = (source.root / name for name in source.contents.others)
    listing.used |= {
        file for file in files if root / "ImageSets" in file.parents or root / "Annotations" in file.parents
    }
    return listing


def root_in(folder: Path) -> Path | None:
    places = (folder, folder / "VOC2012", folder / "VOCdevkit" / "VOC2012", *sorted(folder.glob("VOC*")))
    return next((place for place in places if (place / "JPEGImages").is_dir()), None)


def has_labels(root: Path) -> bool:
    """labelme's export for COCO has a folder JPEGImages too, and nothing else of VOC's."""
    return bool(mask_folder_in(root)) or (root / "ImageSets").is_dir() or any(root.glob("Annotations/*.xml"))


def read(root: Path, class_names: list[str] | None, only_masked: bool = False) -> Listing:
    """A photo's classes are all that its XML file, the lists of ImageSets/Main and its mask name."""
    folder = Folder(root / "JPEGImages", PHOTO_SUFFIXES)
    listing = Listing("VOC's", class_names=class_names, mask_folders=list(filter(None, [mask_folder_in(root)])))
    has_masks = only_masked and listing.mask_folders
    for split, names in (_masked(root, folder, listing) if has_masks else _splits(root, folder, listing)).items():
        listing.photos += [Photo(name, folder.path / name, classes=None, split=split) for name in names]
    listed = {photo.name for photo in listing.photos}
    listing.leave_out([name for name in folder.files if name not in listed], "photos that are in neither list")
    _add_objects(root / "Annotations", listing)
    _add_tags(root / "ImageSets" / "Main", folder, listing)
    named = {name for photo in listing.photos for name in photo.classes or ()}
    has_vocs_ids = all(re.fullmatch(r"20\d\d_\d{6}\.jpg", name) for name in listed)
    if class_names is None and has_vocs_ids and named <= set(VOC.class_names):
        listing.class_names = list(VOC.class_names)
        listing.notes.append("The photos have VOC's ids and there is no classes.txt, so the classes are VOC's.")
    listing.masks_give_labels = listing.class_names is not None
    return listing


def _splits(root: Path, folder: Folder, listing: Listing) -> dict[Split, list[str]]:
    for task in ("Segmentation", "Main"):
        files = {file.stem.lower(): file for file in sorted(root.glob(f"ImageSets/{task}/*.txt")) if read_lines(file)}
        training = next((files[name] for name in TRAINING_LISTS if name in files), None)
        other = next((files[name] for name in OTHER_LISTS if name in files), None)
        if training is None and len(files) == 1:
            training, other = next(iter(files.values())), None
        if training is None:
            continue
        splits: dict[Split, list[str]] = {"train": _listed(training, folder, listing)}
        if other:
            splits[split_named(other.stem) or "val"] = _listed(other, folder, listing)
        listing.layout += f", with {' and '.join(str(f.relative_to(root)) for f in (training, other) if f)}"
        return splits
    return {"train": folder.files}


def _masked(root: Path, folder: Folder, listing: Listing) -> dict[Split, list[str]]:
    """The photos of the list train.txt, or all with masks where that names none."""
    file = root / "ImageSets" / "Segmentation" / "train.txt"
    if file.is_file() and read_lines(file):
        return {"train": _listed(file, folder, listing)}
    masks = mask_folder(listing.mask_folders[0])
    return {"train": [name for name in folder.files if name in masks]}


def _listed(file: Path, folder: Folder, listing: Listing) -> list[str]:
    found = {name: folder.matches(name) for name in read_names(file, known=folder)}
    if missing := [name for name, files in found.items() if not files]:
        listing.problems.append(f"{file} names {len(missing)} photos that {folder.path} lacks: {some(missing, 3)}.")
    for name, files in found.items():
        if len(files) > 1:
            listing.problems.append(f"{file}: '{name}' could be {some(files, 3)}. Give its whole name.")
    return list(dict.fromkeys(files[0] for files in found.values() if len(files) == 1))


def _add_objects(annotations: Path, listing: Listing) -> None:
    for photo in listing.photos:
        file = (annotations / photo.name).with_suffix(".xml")
        if not file.is_file():
            continue
        try:
            photo.classes = classes_in_xml(file)
        except UserError as error:
            listing.problems += error.problems


def _add_tags(main: Path, folder: Folder, listing: Listing) -> None:
    """Each line of <class>_<split>.txt is a photo and 1 (present), 0 (present, but hard to see) or -1."""
    tags: dict[str, set[str]] = {}
    for file in sorted(main.glob("*_*.txt")):
        name = file.stem.rpartition("_")[0]
        entries = [re.fullmatch(r"\"?(.*?)\"?\s+(1|0|-1)", line) for line in read_lines(file)]
        for entry in filter(None, entries if all(entries) else []):
            for photo in folder.matches(entry[1]):
                tags.setdefault(photo, set())
                if entry[2] != "-1" and not is_background(name):
                    tags[photo].add(name)
    for item in listing.photos:
        if item.name in tags:
            item.classes = (item.classes or set()) | tags[item.name]
