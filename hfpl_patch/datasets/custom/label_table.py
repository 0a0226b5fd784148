"""The layout with a table of labels: the names of classes in a cell, or a column of 0 and 1 for each class."""

import os
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.datasets.custom.listing import (
    Listing,
    Photo,
    Split,
    is_among_masks,
    is_background,
    mask_folder_in,
    split_named,
)
from hfpl_patch.readers import sheets
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder, walk
from hfpl_patch.readers.sheets import Row

NAMES_HEADING = re.compile(r"(?i)(labels?|class(es)?|categor(y|ies)|tags?)[ _]?(names?|\d+)?")
SPLIT_HEADING = re.compile(r"(?i)split|set|subset|partition")
INDEX_HEADING = re.compile(r"(?i)|#|id|index|no\.?|nr\.?|row|unnamed: \d+")
YES = re.compile(r"(?i)\+?1([.,]0*)?(e[+-]?0+)?|true|yes|y|x|✓|wahr|vrai")
NO = re.compile(r"(?i)0([.,]0*)?(e[+-]?0+)?|-1([.,]0*)?(e[+-]?0+)?|false|no|n|falsch|faux")
UNKNOWN = re.compile(r"(?i)#?n/?a|nan|null|none|-+|\?+|#[a-z/0]+[!?]")


def photos_in(root: Path) -> Folder:
    return Folder(root, PHOTO_SUFFIXES, files=[name for name in walk(root) if not is_among_masks(name)])


def names_photos(file: Path) -> bool:
    folder = photos_in(file.parent)
    return any(len(row.cells) > 1 and any(cell in folder for cell in row.cells) for row in sheets.read(file, folder))


def read(root: Path, tables: list[Path], class_names: list[str] | None) -> Listing:
    """Several tables are those of several splits, such as train.csv and val.csv."""
    folder = photos_in(root)
    listing = Listing(f"a table of labels ({', '.join(table.name for table in tables)})", class_names=class_names)
    listing.mask_folders = list(filter(None, [mask_folder_in(root)]))
    found: dict[tuple[str, Split], set[str]] = {}
    for path in tables:
        table = _Table.of(path, folder, listing)
        usual = (split_named(path.stem) if len(tables) > 1 else None) or "train"
        for row, classes in zip(table.rows, table.labels(), strict=True):
            files = folder.matches(row[table.photo_column])
            if len(files) == 1:
                found.setdefault((files[0], table.split(row) or usual), set()).update(classes)
            elif files:
                table.problem(row, f"'{row[table.photo_column]}' could be {some(files, 3)}. Give its folder too.")
            else:
                table.problem(row, f"there is no photo '{row[table.photo_column]}' in {root}.")
    listed = {name for name, _ in found}
    top = os.path.commonpath([os.path.dirname(name) for name in listed]) if listed else ""
    for (name, split), classes in sorted(found.items()):
        listing.photos.append(Photo(Path(name).relative_to(top).as_posix(), root / name, classes, split))
    listing.leave_out([name for name in folder.files if name not in listed], "photos that are in no row")
    return listing


@dataclass
class _Table:
    path: Path
    headings: list[str] | None
    rows: list[Row]
    photo_column: int
    listing: Listing
    above: list[Row]  # the headings

    @classmethod
    def of(cls, path: Path, folder: Folder, listing: Listing) -> "_Table":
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
        headings = rows[first - 1].cells if first and sum(map(bool, rows[first - 1].cells)) > 1 else None
        if titles := rows[: first - 1 if headings else first]:
            listing.notes.append(f"Skipped {len(titles)} lines above the table in {path.name}.")
        body = [row for row in rows[first:] if row.cells != headings]
        return cls(path, headings, body, column, listing, above=titles)

    def problem(self, row: Row, text: str) -> None:
        self.listing.problems.append(f"{self.path}, line {row.line}: {text}")

    def columns(self, pattern: re.Pattern[str]) -> list[int]:
        return [i for i, text in enumerate(self.headings or []) if pattern.fullmatch(text) and i != self.photo_column]

    def split(self, row: Row) -> Split | None:
        for column in self.columns(SPLIT_HEADING):
            if row[column] and split_named(row[column]) is None:
                self.problem(row, f"the split '{row[column]}' is none of train, val and test.")
            return split_named(row[column])
        return None

    def labels(self) -> list[set[str]]:
        """The classes of each row."""
        width = max(len(row.cells) for row in self.rows)
        if self.headings is None:
            return self._from_names([column for column in range(width) if column != self.photo_column])
        headed = max(column for column, text in enumerate(self.headings) if text) + 1
        spent = {self.photo_column, *self.columns(SPLIT_HEADING), *self.columns(INDEX_HEADING)}
        others = [column for column in range(headed) if column not in spent]
        flags = [column for column in others if self._holds_flags(column)]
        names = self.columns(NAMES_HEADING)
        if len(names) > 1 and set(names) <= set(flags):  # class1, class2 and so on are the classes themselves
            names = []
        elif not names and not flags and len(others) == 1:
            names = others
        if not names and not flags:
            raise UserError(
                f"{self.path} has no column of labels. Head it 'labels', or give each class one of 0 and 1."
            )
        if unused := [self.headings[column] for column in others if column not in (names or flags)]:
            self.listing.notes.append(f"Ignored these columns of {self.path.name}: {some(unused)}.")
        if names and names[-1] == headed - 1:  # cat,dog without quotes around it
            return self._from_names([*names, *range(headed, width)])
        for row in self.rows:
            if any(row.cells[headed:]):
                self.problem(row, "it has more cells than there are headings.")
        return self._from_names(names) if names else self._from_flags(flags)

    def _holds_flags(self, column: int) -> bool:
        filled = [row[column] for row in self.rows if row[column]]
        return bool(filled) and 2 * sum(map(_is_flag, filled)) >= len(filled)

    def _from_flags(self, columns: list[int]) -> list[set[str]]:
        assert self.headings is not None
        if len(columns) > 1 and any(all(row[column] for column in columns) for row in self.above):
            raise UserError(f"{self.path} has two rows of headings. Keep only the one that names the classes.")
        names = {column: self.headings[column] for column in columns if not is_background(self.headings[column])}
        if len(set(names.values())) < len(names):
            raise UserError(f"{self.path} has two columns with one heading. Keep one.")
        self.listing.named_classes |= set(names.values())
        has_zeros = any(NO.fullmatch(row[column]) for row in self.rows for column in names)
        for row in self.rows:
            for column, name in names.items():
                if not _is_flag(row[column]) and (row[column] or has_zeros):
                    self.problem(row, f"'{name}' must be 0 or 1, but is '{row[column]}'.")
        for column, name in names.items():
            if {"0", "-1"} <= {row[column] for row in self.rows}:
                self.listing.problems.append(f"{self.path}: '{name}' has both 0 and -1. Write 1 for present, else 0.")
        return [{name for column, name in names.items() if YES.fullmatch(row[column])} for row in self.rows]

    def _from_names(self, columns: list[int]) -> list[set[str]]:
        cells = [[name for column in columns for name in _names_in(row[column])] for row in self.rows]
        counts = Counter(name for names in cells for name in names)
        if counts and all(map(_is_flag, counts)) and not counts.keys() <= set(self.listing.class_names or []):
            raise UserError(
                f"{self.path} has only {some(sorted(counts))} as labels, which could be classes or say whether one is "
                "present. Head each column of 0 and 1 with the name of its class, or write names in the cells."
            )
        spelling = {
            _plain(name): name
            for name in sorted(counts, key=lambda name: (counts[name], -len(name), name.isascii(), name))
        }
        spelling |= {_plain(name): name for name in self.listing.class_names or []}
        alone = set(map(_plain, self.listing.class_names or counts))
        meanings = {}
        for name in counts:
            words = _plain(name).split()
            is_listed = self.listing.class_names is not None and _plain(name) in alone
            parts = words if len(words) > 1 and set(words) <= alone and not is_listed else [_plain(name)]
            meanings[name] = {spelling[part] for part in parts if not is_background(part)}
            if meanings[name] != {name} and not is_background(name):
                self.listing.notes.append(f"Read '{name}' as {' and '.join(sorted(meanings[name]))}.")
        for row, names in zip(self.rows, cells, strict=True):
            for name in names:
                if UNKNOWN.fullmatch(name) and name not in (self.listing.class_names or []):
                    self.problem(row, f"'{name}' is no class. Write 'background' for a photo of nothing.")
        if empty := [row[self.photo_column] for row, names in zip(self.rows, cells, strict=True) if not names]:
            self.listing.notes.append(
                f"Took {len(empty)} rows without a label for photos of nothing: {some(empty, 3)}."
            )
        return [{label for name in names for label in meanings[name]} for names in cells]


def _plain(name: str) -> str:
    """The same for Cat, cat and "cat.", and for full-width letters."""
    return normalize("NFKC", name).casefold().rstrip(".")


def _is_flag(cell: str) -> bool:
    return bool(YES.fullmatch(cell) or NO.fullmatch(cell))


def _is_like(row: Row, others: list[Row], column: int) -> bool:
    """Whether a row looks like the rows of photos below it, and not like their headings."""
    if row[column].lower().endswith(PHOTO_SUFFIXES):
        return True
    rest = [index for index, cell in enumerate(row.cells) if cell and index != column]
    return bool(rest) and all(any(other[index] == row[index] for other in others) for index in rest)


def _names_in(cell: str) -> list[str]:
    """Split `cat, dog`, `cat; dog`, `cat|dog`, or a list as pandas prints it."""
    inner = cell[1:-1] if cell[:1] + cell[-1:] in ("[]", "{}") else cell
    names = (" ".join(part.split()).strip("'\"“”‘’") for part in re.split(r"[,;|\n]", inner))  # noqa: RUF001
    return [name for name in names if name]
