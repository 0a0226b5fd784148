"""Lists of photos and of class names, as people and their tools save them."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Container
from pathlib import Path
from unicodedata import normalize

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError, some, warn
from hfpl_patch.core.files import read_text
from hfpl_patch.readers.folders import without_suffix
from hfpl_patch.readers.masks import read_labelmap

BACKGROUND_NAMES = ("background", "_background_", "__background__")
HEADING = re.compile(r"(?i)(image|img|photo|file)?[ _]?(id|name|path)?s?")
# The heading of a list of classes, with or without a column of numbers before it.
CLASS_HEADING = re.compile(
    r"(?i)((id|index|(pixel )?value|number)[\s,;:]+)?(class(es)?|labels|(class|label)[ _]?names?|names)"
)
PROBED = 1000  # lines by which the columns of a list are told
# The end of a line whose first column is a photo: numbers, or the path of its mask.
MORE_COLUMNS = re.compile(r"(.+?\.(?:jpe?g|png|tiff?|webp|bmp))\s+\S.*|(\S+)(?:\s+-?\d+(?:\.\d+)?)+", re.IGNORECASE)


def is_background(name: str) -> bool:
    return name.lower() in BACKGROUND_NAMES


def read_lines(path: Path) -> list[str]:
    """The lines of a list that are not blank, without the space around them."""
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > limits.PHOTOS:
        raise UserError(f"{path} has more than the limit of {limits.PHOTOS:,} lines. Split it.")
    return [line for line in (line.strip().strip("\ufeff\u200b\x1a") for line in text.split("\n")) if line]


def read_names(path: Path, known: Container[str] | None = None) -> list[str]:
    """The photo that each line names, once each.

    A name may hold spaces and commas, and a line may have further columns. `known` settles which it is, by telling
    the names that exist; without it, the look of all lines does.
    """
    lines = read_lines(path)
    comments = [line for line in lines if line.startswith("#") and not (known and line in known)]
    if comments:
        warn(f"{path}: skipped {len(comments)} comment lines, such as '{comments[0][:60]}'.")
        lines = [line for line in lines if not line.startswith("#") or (known and line in known)]
    names = list(filter(None, map(_first_column(lines[:PROBED], known), lines)))
    if len(names) > 1 and HEADING.fullmatch(names[0]) and not (known and names[0] in known):
        warn(f"{path}: took the first line, '{lines[0][:60]}', for a heading.")
        del names[0]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        warn(f"{path} names {len(repeated)} photos more than once, and each counts once: {some(repeated, 3)}.")
    return list(dict.fromkeys(names))


def read_ids(path: Path) -> list[str]:
    """The id of each photo in a list: its name without folder and suffix."""
    by_id: dict[str, str] = {}
    for name in read_names(path):
        found = without_suffix(name.replace("\\", "/").rstrip("/").rpartition("/")[2])
        if by_id.setdefault(found, name) != name:
            raise UserError(f"{path} has '{by_id[found]}' and '{name}', which share one id. Use --dataset custom.")
    return list(by_id)


def _first_column(lines: list[str], known: Container[str] | None) -> Callable[[str], str]:
    """Choose how all lines of a list are cut."""
    if known is None:
        return _by_looks
    ways = [_whole, _by_looks, *(_up_to(separator) for separator in "\t,; ")]
    # A line that ends in the path of a mask would be found whole too, by its last part.
    if lines and all(MORE_COLUMNS.fullmatch(line) and "/" in line for line in lines):
        ways.remove(_whole)
    return max(ways, key=lambda way: sum(way(line) in known for line in lines))


def _whole(line: str) -> str:
    is_quoted = len(line) > 1 and line[0] == line[-1] and line[0] in "\"'" and line[0] not in line[1:-1]
    return line[1:-1] if is_quoted else line


def _by_looks(line: str) -> str:
    if line.startswith('"') and line.count('"') > 1:
        return line.split('"')[1]
    if cells := re.match(r"(.*?)(?:\t|[,;](?! ))", line):
        return cells[1].strip()
    if columns := MORE_COLUMNS.fullmatch(line[:2000]):
        return columns[1] or columns[2]
    words = line.split()
    return words[0] if len(words) == 2 and words[0] in words[1] else _whole(line)  # an id, then the path of its mask


def _up_to(separator: str) -> Callable[[str], str]:
    def first(line: str) -> str:
        try:
            return next(csv.reader([line], delimiter=separator))[0].strip()
        except csv.Error:
            return line

    return first


def read_class_names(path: Path) -> list[str]:
    """Read a class per line, or CVAT's labelmap.txt. The result starts with the background."""
    lines = [line for line in read_lines(path) if not line.startswith("#")]
    if lines and all(re.search(r":[\d, ]*:", line) for line in lines):
        return read_labelmap(path)[0]
    if len(lines) > 1 and (CLASS_HEADING.fullmatch(lines[0]) or re.fullmatch(r"(?i)id[\s,;:]+(name|label)", lines[0])):
        warn(f"{path}: took the first line, '{lines.pop(0)}', for a heading.")
    names = [normalize("NFC", _whole(line)) for line in lines if line != "__ignore__"]  # which labelme lists first
    numbered = [re.fullmatch(r"(\d+)[\s:,;.]+(.+)", name) for name in names]
    if names and all(numbered):
        numbers = [int(match[1]) for match in numbered if match]
        if numbers != list(range(numbers[0], numbers[0] + len(numbers))) or numbers[0] > 1:
            raise UserError(f"{path} numbers its classes with gaps or out of order. List them from 1, one by one.")
        names = [match[2] for match in numbered if match]
    if any(name.lower() in BACKGROUND_NAMES for name in names[1:]):
        raise UserError(f"{path} must list the background first, as it is class 0, or not at all.")
    return checked(["background", *(name for name in names if name.lower() not in BACKGROUND_NAMES)], path)


def checked(names: list[str], source: Path) -> list[str]:
    """Refuse class names, with the background first, that are too few, too many or not distinct."""
    if len(names) == 1:
        raise UserError(f"nothing in {source} names a class. Is the column of labels missing, or empty?")
    if not 1 <= len(names) - 1 <= limits.CLASSES:
        raise UserError(f"{source} has {len(names) - 1} classes; there must be 1 to {limits.CLASSES}.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise UserError(f"{source} names the class '{repeated[0]}' twice.")
    return names
