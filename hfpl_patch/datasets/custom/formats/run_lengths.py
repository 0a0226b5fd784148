"""Kaggle's table of masks: each row has a photo, perhaps a class, and the starts and lengths of the class's runs."""

import contextlib
import functools
import re
from pathlib import Path

import numpy as np

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.files import digest
from hfpl_patch.datasets.custom.formats import entries, shapes
from hfpl_patch.datasets.custom.formats.entries import Entry, Parsed
from hfpl_patch.datasets.custom.listing import Listing
from hfpl_patch.datasets.custom.source import Source, start_of
from hfpl_patch.readers import photos, sheets
from hfpl_patch.readers.photos import Size
from hfpl_patch.readers.sheets import Row

RUNS = re.compile(r"\d+ \d+( \d+ \d+)*")
RUNS_HEADING = re.compile(r"(?i)encoded[ _]?pixels|(mask_)?rle(_?masks?)?|encoding|segmentation|annotation|mask|pixels")
CLASS_HEADING = re.compile(r"(?i)(class|label|category)[ _]?(id|name)?|cell_type|organ")
EMPTY = ("", "-1", "nan", "NaN")
PROBED = 8  # masks by which the direction of the runs is told
CLEARLY = 1.25  # times


def detect(source: Source) -> list[Path]:
    def has_runs(file: Path) -> bool:
        first, _, rest = start_of(file).decode(errors="replace").partition("\n")
        is_headed = any(RUNS_HEADING.fullmatch(cell.strip(' "\r')) for cell in first.split(","))
        return is_headed and re.search(r'(?m)(^|,)[" ]*\d+ \d+( \d+ \d+)*[" \r]*(,|$)', rest) is not None

    return [file for file in source.files(".csv") if (source.file or "submission" not in file.name) and has_runs(file)]


def listing_of(source: Source) -> Listing:
    files = detect(source) or source.files(".csv")
    return entries.listing_of("a table of run lengths", files, functools.partial(_parse, source), source)


def _parse(source: Source, file: Path) -> Parsed:
    headings, *rows = sheets.read(file, _WithClasses(source))
    columns = range(len(headings.cells))
    runs = next(column for column in columns if RUNS_HEADING.fullmatch(headings[column]))
    of_class = next((column for column in columns if CLASS_HEADING.fullmatch(headings[column])), None)
    photo = max(columns, key=lambda column: sum(row[column] in _WithClasses(source) for row in rows[: sheets.PROBED]))
    found = [(*_photo_and_class(row, photo, of_class, source), row[runs]) for row in rows]
    for row in rows:
        if row[runs] not in EMPTY and not RUNS.fullmatch(row[runs]):
            raise UserError(f"{file}, line {row.line}: the runs must be pairs of a start and a length.")
    names = _class_names({label for _, label, text in found if label or text not in EMPTY}, file, source)
    by_rows = _go_along_rows([(name, text) for name, _, text in found if text not in EMPTY], source)
    by_name = {name: Entry(name, file.stem) for name, _, _ in found}
    for name, label, text in found:
        if text not in EMPTY:
            inside = functools.partial(_inside, text, by_rows)
            by_name[name].shapes.append(shapes.Shape(names[label], digest([text, by_rows]), inside))
    parsed = Parsed(list(by_name.values()), list(names.values()))
    parsed.notes.append(f"The runs of {file.name} were read {'along the rows' if by_rows else 'down the columns'}.")
    if all(text not in EMPTY for _, _, text in found):
        _add_photos_of_nothing(parsed, file, source)
    return parsed


class _WithClasses:
    """The photos' names, also with a class after them, as in `a1.jpg_3`."""

    def __init__(self, source: Source) -> None:
        self.photos = source.photos

    def __contains__(self, name: object) -> bool:
        return name in self.photos or str(name).rpartition("_")[0] in self.photos


def _photo_and_class(row: Row, photo: int, of_class: int | None, source: Source) -> tuple[str, str]:
    if of_class is not None:
        return row[photo], row[of_class]
    name, _, label = row[photo].rpartition("_")
    return (name, label) if row[photo] not in source.photos and name in source.photos else (row[photo], "")


def _class_names(labels: set[str], file: Path, source: Source) -> dict[str, str]:
    """The name of each class of the table, in their order. Numbers count from 1, unless one of them is 0."""
    if labels == {""}:
        return {"": source.names[1] if source.names and len(source.names) == 2 else "object"}
    if not all(label.isdecimal() for label in labels) or labels <= set(source.names or ()):
        return {label: label for label in sorted(labels)}
    shift = "0" in labels
    if source.names and max(map(int, labels)) + shift >= len(source.names):
        raise UserError(f"{file} has the class {max(map(int, labels))}, which the list of classes lacks. Add it there.")
    return {n: source.names[int(n) + shift] if source.names else f"class {n}" for n in sorted(labels, key=int)}


def _add_photos_of_nothing(parsed: Parsed, file: Path, source: Source) -> None:
    """A table without empty rows lists only what is there. The other photos of its folders then show nothing."""
    listed = {name for entry in parsed.entries for name in source.photos.matches(entry.name)}
    folders = {name.rpartition("/")[0] for name in listed}
    if bare := [name for name in source.photos.files if name not in listed and name.rpartition("/")[0] in folders]:
        parsed.entries += [Entry(name, file.stem) for name in bare]
        parsed.notes.append(f"Took {len(bare)} photos without a row for negative examples: {some(bare, 3)}.")


def _inside(text: str, by_rows: bool, size: Size) -> np.ndarray:
    starts, lengths = np.array(text.split(), np.int64).reshape(-1, 2).T
    if (np.diff(starts) <= 0).any():
        raise ValueError("the starts of its runs do not ascend")
    starts = starts - min(starts[0], 1)
    steps = np.diff(np.stack([starts, starts + lengths], axis=1).ravel(), prepend=0)
    return shapes.from_lengths(steps, size) if by_rows else shapes.from_lengths(steps, (size[1], size[0])).T


def _go_along_rows(masks: list[tuple[str, str]], source: Source) -> bool:
    """Most competitions count down the columns. The wrong way tears a mask into stripes, or mirrors it in a square."""
    outline, contrast = np.zeros(2), np.zeros(2)
    for name, text in masks[:: len(masks) // PROBED + 1]:
        with contextlib.suppress(UserError, ValueError, IndexError):  # the survey reports it
            path = source.root / source.photos.matches(name)[0]
            size, small = photos.header(path).size, np.asarray(photos.read(path, 256), np.float32)
            for way, inside in enumerate([_inside(text, by_rows, size) for by_rows in (False, True)]):
                outline[way] += sum(np.count_nonzero(np.diff(inside, axis=axis)) for axis in (0, 1))
                own = photos.sampled(inside.astype(np.uint8), (small.shape[0], small.shape[1])) > 0
                if 0 < own.mean() < 1:
                    contrast[way] += np.abs(small[own].mean(0) - small[~own].mean(0)).sum()
    if outline[0] != outline[1]:
        return bool(outline[1] < outline[0])
    return bool(contrast[1] > CLEARLY * contrast[0])
