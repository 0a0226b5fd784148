"""Reads the rows of a table, as spreadsheets save them."""

import csv
import io
import re
import zipfile
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import read_bytes, read_text

SUFFIXES = (".csv", ".tsv", ".xlsx", ".txt")
PROBED = 200  # rows by which the separator is told


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read(path: Path, photos: Container[str]) -> list[Row]:
    """The rows that are not empty. The separator is the one with which most rows name one of `photos`."""
    if path.suffix.lower() == ".xlsx":
        return _workbook(path)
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


def _workbook(path: Path) -> list[Row]:
    import openpyxl

    content = io.BytesIO(read_bytes(path, limits.TEXT_BYTES))
    try:
        with zipfile.ZipFile(content) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 4 * limits.TEXT_BYTES:
                raise ValueError("it is too large")
        sheet = openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets[0]
        sheet.reset_dimensions()  # some programs state them wrongly
        values = list(sheet.iter_rows(values_only=True))
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise UserError(f"{path} is not a readable workbook ({error}). Save it as CSV.") from error
    rows = [Row(line, ["" if v is None else _clean(str(v)) for v in cells]) for line, cells in enumerate(values, 1)]
    return [row for row in rows if any(row.cells)]
