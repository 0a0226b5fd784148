"""Tells by evidence which layout the user's folder has, and reads it."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.datasets.custom import mask_files, unused_files
from hfpl_patch.datasets.custom.contents import Contents, companions, sort
from hfpl_patch.datasets.custom.formats import class_folders, voc_layout
from hfpl_patch.datasets.custom.listing import MASK_FOLDERS, Listing, split_named
from hfpl_patch.datasets.custom.source import Source
from hfpl_patch.datasets.data_folder import LAYOUTS, DataFolder, as_data_folder
from hfpl_patch.datasets.layout_table import TABLE
from hfpl_patch.readers import class_files
from hfpl_patch.readers.class_files import ClassList
from hfpl_patch.readers.folders import PHOTO_FORMATS, as_text, other_pictures

BY_SUFFIX = {suffix: layout.name for layout in TABLE.values() for suffix in layout.suffixes}
STATED = tuple(name for name, layout in TABLE.items() if layout.scope == "folder")
BY_PHOTO = tuple(name for name, layout in TABLE.items() if layout.scope == "photo")


def root_of(path: Path) -> Path:
    """The dataset's folder, if `path` is that or its file of labels."""
    root = path if path.is_dir() else path.parent
    return (
        root.parent
        if path.is_file() and path.suffix.lower() == ".json" and root.name.lower() == "annotations"
        else root
    )


def read(data: Path | DataFolder, only_masked: bool = False, keeps_strokes: bool = False) -> Listing:
    """`data` is the dataset's folder, or the file of labels in it. `Source` explains the other arguments."""
    given, path = as_data_folder(data), Path(data).absolute()
    if not path.exists():
        raise UserError(f"--data: {path} does not exist.")
    if path.is_file() and path.suffix.lower() not in BY_SUFFIX:
        raise UserError(f"--data: {path} is neither a folder, nor a table, JSON, XML or YAML file. Unpack it first.")
    root = root_of(path)
    is_a_class = [name for name in MASK_FOLDERS if given.layout == "folders" and any(root.glob(f"{name}/*.[jJ]*"))]
    contents = sort(root, is_a_class)
    masked = {root / name for name in companions(contents.photos, contents.masks)} if contents.masks else set()
    reader = _Reader(given, masked, only_masked, keeps_strokes)
    listing = reader.read_file(path, contents) if path.is_file() else reader.read(contents)
    if (given.label_columns or given.label_separator is not None) and "table" not in listing.layout:
        raise UserError(f"--label-columns and --label-separator are for a table, but {path} has {listing.layout}.")
    unread = other_pictures(contents.others)
    if not listing.photos and not listing.problems:
        raise UserError(_nothing_found(contents, unread))
    mask_files.pair(listing, contents)
    listing.notes += contents.notes
    listing.used |= {root / name for name in unread}
    reported = unused_files.report(listing, contents, is_decided=given.layout != "auto")
    if path.is_dir() and "table" not in listing.layout:
        tables = [name for name in contents.ending_in(".csv", ".tsv", ".xlsx") if "/" not in name]
        unused = [name for name in tables if root / name not in listing.used and name not in reported]
        listing.leave_out(unused, "tables in which no row names a photo")
    listing.leave_out(unread, f"pictures that are not {PHOTO_FORMATS}")
    return listing


def _nothing_found(contents: Contents, unread: list[str]) -> str:
    root = contents.root
    if unread and not contents.photos:
        return f"the pictures in {root}, such as {unread[0]}, must be converted to {PHOTO_FORMATS}."
    places = some([f"{folder}/" for folder in contents.folders] or ["no folder"])
    endings = Counter(Path(name).suffix or name for name in contents.others)
    others = some([f"{count} {ending}" for ending, count in endings.most_common()]) or "none"
    return (
        f"found no labelled photos in {root}. It has {len(contents.photos)} photos, in {places}; of other files it has "
        f"{others}. Put the photos into a folder for each class, such as {root / 'cat'}; or add a labels.csv with each "
        f"photo's file name and its classes, or give --data such a table; or name the layout with "
        f"--layout {'|'.join(LAYOUTS[1:])}."
    )


@dataclass(frozen=True)
class _Reader:
    given: DataFolder
    masked: set[Path]  # the photos that have a mask
    only_masked: bool
    keeps_strokes: bool
    classes: ClassList | None = None  # that a folder above has listed

    def read_file(self, file: Path, contents: Contents) -> Listing:
        reader, suffix = self._with_the_classes_of(contents.root), file.suffix.lower()
        fitting = [name for name, layout in TABLE.items() if suffix in layout.suffixes and self._allows(name)]
        found = (name for name in fitting[:-1] if reader._is_there(name, contents, file))
        return reader._read_as(next(found, fitting[-1] if fitting else BY_SUFFIX[suffix]), contents, file)

    def read(self, contents: Contents) -> Listing:
        """Files that say what the labels are come first, then folders that hold such, then the folders' own names."""
        reader = self._with_the_classes_of(contents.root)
        if layout := reader._stated_layout(contents):
            return reader._read_as(layout, contents)
        inner = reader._inner_folders(contents)
        has_masks = any(contents.root / name in self.masked for name in contents.photos)
        for layout in filter(reader._allows, BY_PHOTO):
            parts = [contents.below(folder) for folder in inner]
            if reader._is_there(layout, contents) and not any(map(reader._stated_layout, parts)):
                return reader._read_beside_folders(layout, contents)
        if self.given.layout == "masks" or (self.given.layout == "auto" and reader._has_only_masks(contents, inner)):
            return reader._read_as("masks", contents)
        if inner:
            return reader._joined(contents, inner)
        if self.given.layout == "folders" or (self.given.layout == "auto" and reader._is_there("folders", contents)):
            return reader._read_as("folders", contents)
        return reader._read_as("masks", contents) if has_masks and reader._allows("masks") else Listing("no labels")

    @property
    def _names(self) -> list[str] | None:
        return self.classes.names if self.classes else None

    def _allows(self, layout: str) -> bool:
        return self.given.layout in ("auto", layout)

    def _with_the_classes_of(self, root: Path) -> "_Reader":
        voc_root = voc_layout.root_in(root)
        own = (voc_root and class_files.find(voc_root)) or class_files.find(root)
        return replace(self, classes=own or self.classes)

    def _source(self, layout: str, contents: Contents, file: Path | None) -> Source:
        return Source(layout, contents, self.given, self.classes, file, self.only_masked, self.keeps_strokes)

    def _is_there(self, layout: str, contents: Contents, file: Path | None = None) -> bool:
        return bool(TABLE[layout].detect(self._source(layout, contents, file)))

    def _stated_layout(self, contents: Contents) -> str | None:
        return next((name for name in STATED if self._allows(name) and self._is_there(name, contents)), None)

    def _read_as(self, layout: str, contents: Contents, file: Path | None = None) -> Listing:
        listing: Listing = TABLE[layout].read(self._source(layout, contents, file))
        if self.classes:
            listing.colours = self.classes.colours
            listing.used.add(self.classes.file)
        return listing

    def _read_beside_folders(self, layout: str, contents: Contents) -> Listing:
        """Read the files of single photos, unless the photos also lie in folders that could be their classes."""
        listing, inner = self._read_as(layout, contents), self._inner_folders(contents)
        parts = [contents.below(folder) for folder in inner] or [contents]
        folders = sorted({as_text(name) for part in parts for name in class_folders.candidates(part, self._names)})
        if len(folders) < 2 or self.given.layout != "auto":
            return listing
        named = {name.casefold() for photo in listing.photos for name in photo.classes or ()}
        if named.isdisjoint(folder.casefold() for folder in folders):
            raise UserError(
                f"{contents.root} has photos in the folders {some(folders)}, and {listing.layout} with the classes "
                f"{some(sorted(named))}. Say which give the labels: --layout folders, or --layout {layout}."
            )
        by_folder = replace(self, given=replace(self.given, layout="folders")).read(contents)
        by_folder.notes.append(f"The labels are the folders' names. For {listing.layout}, pass --layout {layout}.")
        by_folder.used |= listing.used
        return by_folder

    def _has_only_masks(self, contents: Contents, inner: list[str]) -> bool:
        """Whether all photos lie in a folder such as `images`, and have masks. Folders within it then mean nothing."""
        is_plain = len(inner) == 1 and inner[0].lower() in (*class_folders.NO_CLASSES, "img_dir", "leftimg8bit")
        if not is_plain or not all(contents.root / name in self.masked for name in contents.photos):
            return False
        part = contents.below(inner[0])
        return not self._stated_layout(part) and not set(map(as_text, part.folders)) & set(self._names or ())

    def _inner_folders(self, contents: Contents) -> list[str]:
        """The folders that are datasets of their own: the splits, or the one that an archive has unpacked into."""
        splits = [folder for folder in contents.folders if split_named(folder)]
        others = [folder for folder in contents.folders if folder not in splits]
        parts = [contents.below(folder) for folder in splits]
        if "train" in map(split_named, splits) and not (self._names and set(splits) <= set(self._names)):
            has_more = any(part.folders or part.masks or part.ending_in(".csv", ".json", ".xml") for part in parts)
            if not others or (has_more and len(splits) > 1):  # else a train may well be a class
                return splits
        if len(contents.folders) == 1 and as_text(contents.folders[0]) not in (self._names or ()):
            part = contents.below(contents.folders[0])
            if part.folders or part.masks or self._stated_layout(part):
                return contents.folders
        return []

    def _joined(self, contents: Contents, folders: list[str]) -> Listing:
        whole, layouts = Listing("", class_names=self._names), []
        reader = self
        for folder in sorted(folders, key=lambda folder: split_named(folder) != "train"):
            inner = contents.below(folder)
            part, split = reader.read(inner), split_named(folder)
            if not part.photos and not part.problems:
                whole.leave_out([f"{folder}/{name}" for name in inner.photos], "photos that have no labels")
                continue
            layouts.append(f"{folder}/: {part.layout}")
            for photo in part.photos:
                photo.name = f"{folder}/{photo.name}"
                photo.split = split if split and (len(folders) > 1 or split == "train") else photo.split
            if whole.class_names and part.class_names not in (None, whole.class_names):
                whole.problems.append(f"{inner.root} lists other classes than the rest of {contents.root}.")
            whole.take_in(part)
            if whole.class_names and not reader.classes:
                reader = replace(reader, classes=ClassList(inner.root, whole.class_names, whole.colours))
        outside = [name for name in contents.photos if name.partition("/")[0] not in folders]
        whole.leave_out(outside, f"photos outside {some([f'{folder}/' for folder in folders])}")
        whole.layout = "; ".join(layouts)
        return whole
