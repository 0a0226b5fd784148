"""Reads the rows of a table, as spreadsheets save them."""

import bisect
import csv
import functools
import io
import re
import zipfile
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unicodedata import normalize

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import read_bytes, read_text

SUFFIXES = (".csv", ".tsv", ".xlsx", ".txt")
csv.field_size_limit(max(csv.field_size_limit(), limits.TEXT_BYTES))  # a cell may hold a whole mask
PROBED = 200  # rows by which the separator is told
WIDEST = 300  # columns of a workbook that are read: one for each class, and some
CELL = re.compile(rb"<(?:\w+:)?c[ >]")
MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
# A formula whose result is an empty text has the type "str".
UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read(path: Path, photos: Container[str]) -> list[Row]:
    """The rows that are not empty. The separator is the one with which most rows name one of `photos`."""
    if path.suffix.lower() == ".xlsx":
        return _workbook(path, photos)
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.count("\n") > limits.PHOTOS:
        raise UserError(f"{path} has more than the limit of {limits.PHOTOS:,} lines.")
    if declared := re.match(r'"?sep=(.)"?[,; \t]*\n', text):  # Excel's own hint
        return _rows(path, "\n" + text[declared.end() :], declared[1])
    start = "\n".join(text.split("\n", PROBED)[:PROBED])

    def fit(separator: str) -> int:
        rows = _rows(path, start, separator, strict=False)
        return sum(len(row.cells) > 1 and any(cell in photos for cell in row.cells) for row in rows)

    return _rows(path, text, max("\t,;| ", key=fit))


def _rows(path: Path, text: str, separator: str, strict: bool = True) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            # A quote that is never closed swallows the rows below it.
            if strict and any(separator in cell.partition("\n")[2] and separator != " " for cell in cells):
                raise csv.Error("a cell runs over several rows; is a quotation mark missing?")
            rows.append(Row(line, [_clean(cell) for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise UserError(f"{path}, line {line}: {error}") from error
    return [row for row in rows if any(row.cells)]


def _clean(cell: str) -> str:
    text = normalize("NFC", re.sub("[\ufeff\u200b]", "", cell).replace("\xa0", " ")).strip()
    protected = re.fullmatch(r'="(.*)"', text)  # how a spreadsheet is kept from reading it as a number
    return protected[1] if protected else text


def _workbook(path: Path, photos: Container[str]) -> list[Row]:
    """The rows of the first sheet that is shown and names a photo, or else of the first that is shown."""
    import openpyxl  # late, as few datasets need it

    content = io.BytesIO(read_bytes(path, limits.TEXT_BYTES))
    try:
        with zipfile.ZipFile(content) as archive:
            _refuse_a_large_workbook(path, archive)
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            tables = [(sheet, _rows_of(sheet)) for sheet in shown]
            tables.sort(key=lambda table: not _names_a_photo(table[1], photos))
            sheet, rows = tables[0]
            source = archive.read(sheet._worksheet_path)  # openpyxl's quick reader tells neither of the two below
    except UserError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise UserError(f"{path} is not a readable workbook ({error}). Save it as CSV.") from error
    if formula := UNCALCULATED.search(source):
        raise UserError(
            f"{path}: the formula in {formula[1].decode()} has no stored value. Open it in a spreadsheet, and save it."
        )
    if others := [other.title for other, found in tables[1:] if _names_a_photo(found, photos)]:
        raise UserError(
            f"{path} has photos on the sheets {sheet.title}, {', '.join(others)}. Hide all but one; or save each as "
            "CSV, as train.csv and val.csv if they are splits."
        )
    return [row for row in _with_merged_cells(rows, source) if any(row.cells)]


def _refuse_a_large_workbook(path: Path, archive: zipfile.ZipFile) -> None:
    sheets = (entry for entry in archive.infolist() if "worksheets/" in entry.filename)
    is_large = sum(entry.file_size for entry in archive.infolist()) > 4 * limits.TEXT_BYTES
    if is_large or sum(len(CELL.findall(archive.read(entry))) for entry in sheets) > limits.WORKBOOK_CELLS:
        raise UserError(f"{path} is larger than the limit of {limits.WORKBOOK_CELLS:,} cells. Save it as CSV.")


def _rows_of(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        width = max((column + 1 for column, value in enumerate(values[:WIDEST]) if value is not None), default=0)
        if width:
            rows.append(Row(line, ["" if value is None else _clean(str(value)) for value in values[:width]]))
    return rows


def _names_a_photo(rows: list[Row], photos: Container[str]) -> bool:
    """In a row with more than that, and by more than a number, which any sheet may hold."""
    named = {cell for row in rows[:PROBED] if len(row.cells) > 1 for cell in row.cells if cell in photos}
    return any(not name.isdecimal() for name in named) or 2 * len(named) > len(rows[:PROBED])


def _with_merged_cells(rows: list[Row], source: bytes) -> list[Row]:
    """A cell that spans several rows holds for each."""
    lines = [row.line for row in rows]
    for letters, first, last in MERGED.findall(source):
        column = functools.reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0) - 1
        spanned = rows[bisect.bisect_left(lines, int(first)) : bisect.bisect_right(lines, int(last))]
        for row in spanned[1:] if spanned and spanned[0].line == int(first) and column < WIDEST else ():
            row.cells.extend([""] * (column + 1 - len(row.cells)))
            row.cells[column] = spanned[0][column]
    return rows
