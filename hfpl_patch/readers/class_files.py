"""Finds the list of a dataset's classes, as each tool writes it."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import read_text
from hfpl_patch.readers import sheets
from hfpl_patch.readers.lists import HEADING, checked, is_background, read_class_names, read_lines
from hfpl_patch.readers.palette import VOID

FILES = ("classes.txt", "class_names.txt", "labelmap.txt")  # ours, labelme's, CVAT's
NUMBER = re.compile(r"(?i)(pixel[ _]?)?value|id|index|(class|label)[ _]?(id|index)")
NAME = re.compile(r"(?i)(class|label|category)?[ _]?(name)?s?")
UNLABELLED = re.compile(r"(?i)void|unlabell?ed|ignored?|unknown")


@dataclass(frozen=True)
class ClassList:
    file: Path
    names: list[str]  # the background comes first
    colours: dict[int, int] | None = None  # the class of each packed colour


def file_in(folder: Path) -> Path | None:
    return next((folder / name for name in FILES if (folder / name).is_file()), None)


def read(file: Path) -> ClassList:
    """A list that the user has named, in any of the forms that `find` knows, or as the headings of a table."""
    if file.suffix.lower() == ".json":
        return _of_datumaro(file)
    return _of_table(file) or _of_headings(file) or ClassList(file, read_class_names(file))


def find(root: Path) -> ClassList | None:
    if file := file_in(root):
        return ClassList(file, read_class_names(file))
    if (root / "dataset_meta.json").is_file():
        return _of_datumaro(root / "dataset_meta.json")
    tables = (file for file in sorted(root.glob("*.csv")) if re.search(r"(?i)class|label_?map", file.stem))
    return next(filter(None, map(_of_table, tables)), None)


def numbered(file: Path, by_number: dict[int, str]) -> list[str]:
    """The names in the order of the masks' values. Whatever 0 is called, it is the background."""
    numbers = sorted(by_number.keys() - {0, VOID})
    if numbers != list(range(1, len(numbers) + 1)):
        raise UserError(f"{file} numbers its classes with gaps. Number them, and the masks, from 1, one by one.")
    return checked(["background", *(by_number[number] for number in numbers)], file)


def _of_table(file: Path) -> ClassList | None:
    """Roboflow's `Pixel Value, Class`, or the `name,r,g,b` of many a dataset on Kaggle. None for any other table."""
    first = read_text(file).lstrip().partition("\n")[0]
    headings = [cell.strip(' "\r').lower() for cell in re.split(r"[,;\t]", first)]
    name = next((index for index, text in enumerate(headings) if text and NAME.fullmatch(text)), None)
    number = next((index for index, text in enumerate(headings) if NUMBER.fullmatch(text)), None)
    channels = [index for index, text in enumerate(headings) if text in ("r", "g", "b", "red", "green", "blue")]
    has_colours = len(channels) == 3 and len(headings) <= 5
    if name is None or not (has_colours or (number is not None and len(headings) == 2)):
        return None
    rows = sheets.read(file, photos=re.split(r"[,;\t]", first.strip())[:1])[1:]  # by which it tells the separator
    try:
        if has_colours:
            channels.sort(key=lambda index: "rgb".index(headings[index][0]))
            return _coloured(file, [(row[name], [int(row[index]) for index in channels]) for row in rows])
        return ClassList(file, numbered(file, {int(row[number or 0]): row[name] for row in rows}))
    except ValueError as error:
        raise UserError(f"{file} must have a whole number in each cell but the names ({error}).") from error


def _of_headings(file: Path) -> ClassList | None:
    """Roboflow's `_classes.csv` for classification has a row for each photo, and a column for each class."""
    rows = [[cell.strip(' "') for cell in re.split(r"[,;\t]", line)] for line in read_lines(file)[:20]]
    if len(rows) < 2 or len(rows[0]) < 2 or file.suffix.lower() not in (".csv", ".tsv") or rows[0][0].isdecimal():
        return None
    if not HEADING.fullmatch(rows[0][0]) or not {cell for row in rows[1:] for cell in row[1:]} <= {"0", "1"}:
        raise UserError(f"{file} is a table, but no column is headed as the classes' names. List one on each line.")
    return ClassList(file, checked(["background", *(name for name in rows[0][1:] if not is_background(name))], file))


def _of_datumaro(file: Path) -> ClassList:
    try:
        content = json.loads(read_text(file))
        by_number = {int(key): name for key, name in content.get("label_map", {}).items()}
        names = [by_number[number] for number in sorted(by_number)] or content["labels"]
        if colours := content.get("segmentation_colors"):
            return _coloured(file, list(zip(names, colours, strict=True)))
        return ClassList(file, checked(["background", *(name for name in names if not is_background(name))], file))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise UserError(f"{file} is not a whole list of classes ({error!r}). Export it again.") from error


def _coloured(file: Path, entries: list[tuple[str, list[int]]]) -> ClassList:
    names, colours = ["background"], {0: 0}
    for name, (red, green, blue) in entries:
        if is_background(name) or UNLABELLED.fullmatch(name):
            label = 0 if is_background(name) or name == entries[0][0] else VOID
        else:
            label = len(names)
            names.append(name)
        colours[red << 16 | green << 8 | blue] = label
    return ClassList(file, checked(names, file), colours)
