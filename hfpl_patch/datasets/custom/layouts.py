"""Tells which layout the user's folder has, and reads it."""

from pathlib import Path

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.datasets import classes
from hfpl_patch.datasets.custom import class_folders, coco_json, label_table, mask_files, voc_layout
from hfpl_patch.datasets.custom.listing import Listing, split_named
from hfpl_patch.readers import sheets
from hfpl_patch.readers.lists import read_class_names


def read(data: Path, only_masked: bool = False) -> Listing:
    """`data` is the dataset's folder, or the table or JSON file in it."""
    if not data.exists():
        raise UserError(f"--data: {data} does not exist.")
    if data.is_file() and data.suffix.lower() not in (*sheets.SUFFIXES, ".json"):
        raise UserError(f"--data: {data} is neither a folder, nor a table of labels, nor a JSON file. Unpack it first.")
    listing = _read(data, class_names=None, only_masked=only_masked)
    if not listing.photos and not listing.problems:
        raise UserError(
            f"found no labelled photos in {data}. Put them into a folder for each class, such as {data / 'cat'}; or "
            "add a labels.csv with each photo's file name and its classes; or use VOC's layout or COCO's JSON."
        )
    return listing


def _read(data: Path, class_names: list[str] | None, only_masked: bool = False) -> Listing:
    root = data if data.is_dir() else data.parent
    if data.suffix.lower() == ".json" and root.name.lower() == "annotations":
        root = root.parent
    voc_root = voc_layout.root_in(root)
    if file := classes.file_in(voc_root or root) or classes.file_in(root):
        class_names = read_class_names(file)
    if data.is_file() and data.suffix.lower() == ".json":
        listing = coco_json.read(root, [data], class_names)
    elif tables := [data] if data.is_file() else _tables_in(root):
        listing = label_table.read(root, tables, class_names)
    elif voc_root and (voc_layout.has_labels(voc_root) or not coco_json.files_in(root)):
        listing = voc_layout.read(voc_root, class_names, only_masked)
    elif files := coco_json.files_in(root):
        listing = coco_json.read(root, files, class_names)
    elif parts := _split_folders(root):
        return _joined(root, parts, class_names)
    else:
        listing = class_folders.read(root)
        listing.class_names = class_names
    mask_files.find(listing)
    return listing


def _tables_in(root: Path) -> list[Path]:
    files = [file for file in sorted(root.iterdir()) if file.is_file() and not file.name.startswith((".", "~$"))]
    tables = [file for file in files if file.suffix.lower() in sheets.SUFFIXES]
    labels = [file for file in tables if file.stem.lower() == "labels"]
    if labels == [root / "labels.txt"] and not label_table.names_photos(labels[0]):  # labelme's list of classes
        labels = []
    tables = labels or [file for file in tables if file.suffix.lower() != ".txt"]
    splits = [split_named(table.stem) for table in tables]
    if len(tables) > 1 and (None in splits or len(set(splits)) < len(splits)):
        raise UserError(f"{root} has several tables: {some([t.name for t in tables])}. Give --data the right one.")
    return tables


def _split_folders(root: Path) -> list[Path]:
    """The folders train, val and test, unless there are others: a train may well be a class."""
    folders = [
        folder for folder in sorted(root.iterdir()) if folder.is_dir() and not folder.name.startswith((".", "_"))
    ]
    splits = [split_named(folder.name) for folder in folders]
    has_inner = any(
        item.is_dir() or item.suffix in (".csv", ".json") for folder in folders[:3] for item in folder.iterdir()
    )
    return folders if "train" in splits and None not in splits and has_inner else []


def _joined(root: Path, folders: list[Path], class_names: list[str] | None) -> Listing:
    whole = Listing("", class_names=class_names)
    layouts = []
    for folder in sorted(folders, key=lambda folder: split_named(folder.name) != "train"):
        part = _read(folder, whole.class_names)
        layouts.append(f"{folder.name}/: {part.layout}")
        for photo in part.photos:
            photo.name, photo.split = f"{folder.name}/{photo.name}", split_named(folder.name) or "train"
        if whole.class_names and part.class_names not in (None, whole.class_names):
            whole.problems.append(f"{folder} lists other classes than the rest of {root}.")
        whole.class_names = whole.class_names or part.class_names
        whole.named_classes |= part.named_classes
        whole.masks_give_labels |= part.masks_give_labels
        whole.photos += part.photos
        whole.mask_folders += part.mask_folders
        whole.notes += part.notes
        whole.problems += part.problems
    whole.layout = "; ".join(layouts)
    return whole
