"""The layout with a table of labels: the names of classes in a cell, or a column of 0 and 1 for each class."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.datasets.custom.contents import Contents, sort
from hfpl_patch.datasets.custom.formats.label_cells import (
    NO,
    NUMBER,
    UNKNOWN,
    YES,
    doubtful_separator,
    is_flag,
    names_in,
    plain,
)
from hfpl_patch.datasets.custom.formats.label_columns import NAMES_HEADING, Columns
from hfpl_patch.datasets.custom.listing import Listing, Photo, Split, is_background, split_named
from hfpl_patch.datasets.custom.source import Source
from hfpl_patch.datasets.data_folder import DataFolder
from hfpl_patch.readers import sheets
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder
from hfpl_patch.readers.sheets import Row


def detect(source: Source) -> list[Path]:
    return [source.file] if source.file else tables_in(source.contents, source.classes.file if source.classes else None)


def listing_of(source: Source) -> Listing:
    return read(source.root, detect(source), source.names, source.contents, source.given)


def photos_in(root: Path, contents: Contents | None = None) -> Folder:
    return Folder(root, PHOTO_SUFFIXES, files=(contents or sort(root)).photos)


def names_photos(file: Path, contents: Contents | None = None) -> bool:
    folder = photos_in(file.parent, contents)
    return any(len(row.cells) > 1 and any(cell in folder for cell in row.cells) for row in sheets.read(file, folder))


def tables_in(contents: Contents, but: Path | None) -> list[Path]:
    """The tables of labels at the top of a folder. `but` is its list of classes."""
    root = contents.root
    files = [root / name for name in contents.ending_in(*sheets.SUFFIXES) if "/" not in name and name[:2] != "~$"]
    labels = [file for file in files if file.stem.lower() == "labels"]
    if labels == [root / "labels.txt"] and not names_photos(labels[0], contents):  # labelme's list of classes
        labels = []
    others = (file for file in files if file.suffix.lower() != ".txt" and file != but)
    tables = labels or [file for file in others if names_photos(file, contents)]
    splits = [split_named(table.stem) for table in tables]
    if len(tables) > 1 and (None in splits or len(set(splits)) < len(splits)):
        raise UserError(f"{root} has several tables: {some([t.name for t in tables])}. Give --data the right one.")
    return tables


def read(
    root: Path,
    tables: list[Path],
    class_names: list[str] | None,
    contents: Contents | None = None,
    given: DataFolder | None = None,
) -> Listing:
    """Several tables are those of several splits, such as train.csv and val.csv."""
    folder = photos_in(root, contents)
    listing = Listing(f"a table of labels ({', '.join(table.name for table in tables)})", class_names=class_names)
    listing.used.update(tables)
    found: dict[tuple[str, Split], set[str]] = {}
    for path in tables:
        table = _Table.of(path, folder, listing, given or DataFolder(root))
        usual, split_column = (split_named(path.stem) if len(tables) > 1 else None) or "train", table.columns.split
        for row, classes in zip(table.rows, table.labels(), strict=True):
            name = row[table.columns.photo]
            files = folder.matches(name)
            if len(files) == 1:
                found.setdefault((files[0], table.split(row, split_column) or usual), set()).update(classes)
            elif files:
                table.problem(row, f"'{name}' could be {some(files, 3)}. Give its folder too.")
            else:
                table.problem(row, f"there is no photo '{name}' in {root}.")
        namesakes = folder.namesakes(row[table.columns.photo] for row in table.rows)
        listing.problems += [f"{path}: {text}" for text in namesakes]
    listed = {name for name, _ in found}
    top = os.path.commonpath([os.path.dirname(name) for name in listed]) if listed else ""
    for (name, split), classes in sorted(found.items()):
        listing.photos.append(Photo(Path(name).relative_to(top).as_posix(), root / name, classes, split))
    listing.leave_out([name for name in folder.files if name not in listed], "photos that are in no row")
    return listing


@dataclass
class _Table:
    path: Path
    rows: list[Row]
    columns: Columns
    listing: Listing
    above: list[Row]  # the rows over the first photo, but for the headings
    given: DataFolder

    @classmethod
    def of(cls, path: Path, folder: Folder, listing: Listing, given: DataFolder) -> "_Table":
        """Find the column of photos and the headings, below whatever title the sheet has."""
        rows = sheets.read(path, folder)
        probed = rows[: sheets.PROBED]

        def fit(column: int) -> tuple[int, int]:
            """A column of row numbers can seem to name photos too, but has no suffixes."""
            names = {row[column] for row in probed if row[column] in folder}
            return sum(name.lower().endswith(PHOTO_SUFFIXES) for name in names), len(names)

        column = max(range(max((len(row.cells) for row in probed), default=1)), key=fit)
        first = next((index for index, row in enumerate(rows) if row[column] in folder), None)
        if first is None:
            raise UserError(f"no row of {path} names a photo in {folder.path}. Give each photo's file name a cell.")
        while first and _is_like(rows[first - 1], rows[first:], column):  # a row whose photo is missing
            first -= 1
        above = rows[:first]
        heading_row = _heading_row(above, column)
        headings = heading_row.cells if heading_row else None
        if others := [row for row in above if row is not heading_row]:
            listing.notes.append(f"Skipped {len(others)} lines above the table in {path.name}.")
        body = [row for row in rows[first:] if row.cells != headings]
        return cls(path, body, Columns(path, headings, body, column), listing, above=others, given=given)

    def problem(self, row: Row, text: str) -> None:
        self.listing.problems.append(f"{self.path}, line {row.line}: {text}")

    def split(self, row: Row, column: int | None) -> Split | None:
        if column is None:
            return None
        if row[column] and split_named(row[column]) is None:
            self.problem(row, f"the split '{row[column]}' is none of train, val and test.")
        return split_named(row[column])

    def labels(self) -> list[set[str]]:
        """The classes of each row."""
        choice, headed = self.columns.choose(self.given.label_columns), self.columns.headed
        if choice.ignored:
            ignored = some([self.columns.title(column) for column in choice.ignored])
            self.listing.notes.append(f"Ignored these columns of {self.path.name}: {ignored}.")
        if choice.names and choice.names[-1] == headed - 1:  # cat,dog without quotes around it
            return self._from_names([*choice.names, *range(headed, self.columns.width)])
        for row in self.rows if headed else ():
            if any(row.cells[headed:]):
                self.problem(row, "it has more cells than there are headings.")
        return self._from_flags(choice.flags) if choice.flags else self._from_names(choice.names)

    def _from_flags(self, columns: list[int]) -> list[set[str]]:
        headings = self.columns.headings or []
        if len(columns) > 1 and any(all(row[column] for column in columns) for row in self.above):
            raise UserError(f"{self.path} has two rows of headings. Keep only the one that names the classes.")
        names = {column: headings[column] for column in columns if not is_background(headings[column])}
        if len(set(names.values())) < len(names):
            raise UserError(f"{self.path} has two columns with one heading. Keep one.")
        self.listing.named_classes |= set(names.values())
        has_zeros = any(NO.fullmatch(row[column]) for row in self.rows for column in names)
        for row in self.rows:
            for column, name in names.items():
                if not is_flag(row[column]) and (row[column] or has_zeros):
                    self.problem(row, f"'{name}' must be 0 or 1, but is '{row[column]}'.")
        for column, name in names.items():
            if len({row[column].startswith("-") for row in self.rows if _is_a_number_for_no(row[column])}) > 1:
                self.listing.problems.append(f"{self.path}: '{name}' has both 0 and -1. Write 1 for present, else 0.")
        return [{name for column, name in names.items() if YES.fullmatch(row[column])} for row in self.rows]

    def _from_names(self, columns: list[int]) -> list[set[str]]:
        separator = self.given.label_separator
        cells = [[name for column in columns for name in self._names_in(row, column)] for row in self.rows]
        counts = Counter(name for names in cells for name in names)
        if counts and all(map(is_flag, counts)) and not counts.keys() <= set(self.listing.class_names or []):
            raise UserError(
                f"{self.path} has only {some(sorted(counts))} as labels, which could be classes or say whether one is "
                "present. Head each column of 0 and 1 with the name of its class, or write names in the cells."
            )
        spelling = {
            plain(name): name
            for name in sorted(counts, key=lambda name: (counts[name], -len(name), name.isascii(), name))
        }
        spelling |= {plain(name): name for name in self.listing.class_names or []}
        alone = set(map(plain, self.listing.class_names or counts))
        meanings = {}
        for name in counts:
            words = plain(name).split()
            is_listed = self.listing.class_names is not None and plain(name) in alone
            are_tags = separator is None and len(words) > 1 and set(words) <= alone and not is_listed
            parts = words if are_tags else [plain(name)]
            meanings[name] = {spelling[part] for part in parts if not is_background(part)}
            if meanings[name] != {name} and not is_background(name):
                self.listing.notes.append(f"Read '{name}' as {' and '.join(sorted(meanings[name]))}.")
        if separator is None:
            self._refuse_doubtful({label for labels in meanings.values() for label in labels}, cells)
        for row, names in zip(self.rows, cells, strict=True):
            for name in names:
                if UNKNOWN.fullmatch(name) and name not in (self.listing.class_names or []):
                    self.problem(row, f"'{name}' is no class. Write 'background' for a photo without a class.")
        if empty := [row[self.columns.photo] for row, names in zip(self.rows, cells, strict=True) if not names]:
            self.listing.notes.append(
                f"Took {len(empty)} rows without a label for negative examples: {some(empty, 3)}."
            )
        return [{label for name in names for label in meanings[name]} for names in cells]

    def _names_in(self, row: Row, column: int) -> list[str]:
        try:
            return names_in(row[column], self.given.label_separator)
        except ValueError as error:
            raise UserError(f"{self.path}, line {row.line}: {error}. Write the names of classes there.") from error

    def _refuse_doubtful(self, names: set[str], cells: list[list[str]]) -> None:
        if doubt := doubtful_separator(names - set(self.listing.class_names or [])):
            raise UserError(
                f"{self.path} has labels such as '{doubt[1]}', whose parts recur in others. If each part is a class, "
                f"pass --label-separator {doubt[0]}; if the whole is one, --label-separator none."
            )
        filled = [index for index, own in enumerate(cells) if own]
        starts_groups = filled[:1] == [0] and all(cells[index + 1 : index + 3] == [[], []] for index in filled)
        if starts_groups and len(filled) == len(names) > 1:
            raise UserError(
                f"{self.path} names each class once, over empty cells, as merged cells are saved. Fill in each row, "
                "with 'background' for a photo without a class."
            )


def _is_a_number_for_no(cell: str) -> bool:
    """0 or -1, however it is written. Where a column has both, -1 means "uncertain"."""
    return bool(NO.fullmatch(cell) and NUMBER.fullmatch(cell))


def _heading_row(above: list[Row], column: int) -> Row | None:
    """The lowest row with several cells, unless it only gives units or remarks to the headings over it."""
    full = [row for row in above[-3:] if sum(map(bool, row.cells)) > 1]
    if not full:
        return None
    for row in reversed(full):
        if row[column] and any(map(NAMES_HEADING.fullmatch, row.cells)):
            is_a_group = row is not full[-1] and any(cell and not row[i] for i, cell in enumerate(full[-1].cells))
            return full[-1] if is_a_group else row
    lowest, upper = full[-1], full[-2] if len(full) > 1 else None
    if upper and upper[column] and not lowest[column] and all(upper[i] for i, c in enumerate(lowest.cells) if c):
        return upper
    return lowest


def _is_like(row: Row, others: list[Row], column: int) -> bool:
    """Whether a row looks like the rows of photos below it, and not like their headings."""
    if row[column].lower().endswith(PHOTO_SUFFIXES):
        return True
    rest = [index for index, cell in enumerate(row.cells) if cell and index != column]
    return bool(rest) and all(any(other[index] == row[index] for other in others) for index in rest)
