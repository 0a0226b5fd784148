"""What the numbers and the colours of masks mean. That is decided once for a folder, from all of its files."""

import re
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError, some, unknown
from hfpl_patch.core.files import read_text
from hfpl_patch.core.hardware import usable_cores
from hfpl_patch.readers import pixels
from hfpl_patch.readers.palette import PALETTE, VOID
from hfpl_patch.readers.pixels import Pixels, pack
from hfpl_patch.readers.runs import Runs, distinct, runs_of

CODINGS = ("auto", "ids", "binary", "colours", "bgr-colours", "coco-categories")
COCO_CATEGORIES = [number for number in range(91) if number not in (12, 26, 29, 30, 45, 66, 68, 69, 71, 83)]
GREY = 0x010101
KEPT_BYTES = 128 * 10**6  # of one folder's runs: some ten thousand masks of VOC's kind
Table = dict[int, int]  # a number or a packed colour -> the class id


@dataclass(frozen=True)
class Coding:
    """How the masks of one folder hold their classes."""

    classes: int
    numbers: Table
    colours: Table
    uses_indices: bool = False  # whether a palette is mere decoration
    notes: tuple[str, ...] = ()  # what was assumed

    def read(self, path: Path) -> np.ndarray:
        """The class id of each pixel."""
        return self.translate(pixels.decode(path, self.classes), path)

    def read_counted(self, census: "Census", path: Path) -> np.ndarray:
        """Like `read`, but a file whose runs the census has kept is not decoded again."""
        if path not in census.runs:
            return self.read(path)
        runs = census.runs[path]
        return runs.filled_with(self._ids(runs.values, census.files[path], path))

    def translate(self, found: Pixels, path: Path) -> np.ndarray:
        return self._ids(found.values, Pixels(_in_use(found.values), found.is_coloured, found.palette), path)

    def _ids(self, stored: np.ndarray, found: Pixels, path: Path) -> np.ndarray:
        """`found` has the distinct values of `stored`."""
        values = found.values
        if found.palette is not None and not self.uses_indices:
            ids = [self.colours.get(colour) for colour in found.palette[values].tolist()]
        else:
            ids = [(self.colours if found.is_coloured else self.numbers).get(value) for value in values.tolist()]
        if None in ids:
            raise UserError(_not_a_class(path, int(values[ids.index(None)]), self.classes))
        if ids == values.tolist():
            return stored.astype(np.uint8, copy=False)
        return np.array(ids, np.uint8)[np.searchsorted(values, stored)]


@dataclass
class Census:
    """The numbers and the colours in a folder, each with the first file that has it."""

    numbers: dict[int, Path] = field(default_factory=dict)
    colours: dict[int, Path] = field(default_factory=dict)
    indices: dict[int, Path] = field(default_factory=dict)  # of the files with a palette of their own
    entries: set[tuple[int, int]] = field(default_factory=set)  # each of those indices with its colours
    has_direct_colours: bool = False
    files: dict[Path, Pixels] = field(default_factory=dict)  # each with only its distinct values
    runs: dict[Path, Runs] = field(default_factory=dict)  # of the first files, if that was asked for

    def add(self, path: Path, used: Pixels) -> None:
        self.add_distinct(path, Pixels(_in_use(used.values), used.is_coloured, used.palette))

    def add_distinct(self, path: Path, used: Pixels) -> None:
        self.files[path] = used
        values = used.values.tolist()
        if used.palette is None:
            self.has_direct_colours |= used.is_coloured
            kinds = [(self.colours if used.is_coloured else self.numbers, values)]
        else:
            colours = used.palette[values].tolist()
            self.entries |= set(zip(values, colours, strict=True))
            kinds = [(self.indices, values), (self.colours, colours)]
        for known, new in kinds:
            for value in new:
                known.setdefault(value, path)


def census_of(
    files: Sequence[Path], classes: int, on_error: Callable[[str], object] | None = None, *, keep: bool = False
) -> Census:
    """Look at every file. One that cannot be read raises, unless `on_error` takes the message.

    `keep` is for a caller who goes on to read them all, with `Coding.read_counted`.
    """

    def look(path: Path) -> tuple[Pixels, Runs | None] | None:
        try:
            found = pixels.decode(path, classes)
        except UserError as error:
            if on_error is None:
                raise
            on_error(str(error))
            return None
        runs = runs_of(found.values)
        values = distinct(runs.values)
        used = Pixels(values[: 2 * VOID], found.is_coloured, found.palette)  # more fit no coding
        return used, runs if keep and len(values) <= 2 * VOID and runs.bytes <= room else None

    census, cores, room = Census(), usable_cores(), KEPT_BYTES
    with ThreadPoolExecutor(cores) as pool:
        for path, seen in zip(files, (pool.map if cores > 1 else map)(look, files), strict=True):
            if seen is None:
                continue
            used, runs = seen
            census.add_distinct(path, used)
            if runs and runs.bytes <= room:
                census.runs[path] = runs
                room -= runs.bytes
    return census


def decide(
    census: Census, classes: int, *, asked: str = "auto", option: str | None = None, labelmap: Table | None = None
) -> Coding:
    """Choose the one coding that fits every file. `option` is the flag by which the user can name another."""
    if asked not in CODINGS:
        raise UserError(unknown("coding", asked, CODINGS))
    if asked == "binary" or (asked == "auto" and classes == 2 and labelmap is None and is_binary(census)):
        return _binary(census, classes, is_assumed=asked == "auto", option=option)
    notes: list[str] = []
    colours = _colour_table(census, classes, asked, labelmap, notes, option)
    found = dict(census.numbers)
    if colours is None and _are_grey(census.colours) and (census.has_direct_colours or not _has_one_palette(census)):
        found = {colour & 0xFF: path for colour, path in census.colours.items()} | found
    elif colours is None and _has_one_palette(census):
        is_grey_ramp = _are_grey(census.colours) and all((c & 0xFF) < classes or c == 0xFFFFFF for c in census.colours)
        found = ({c & 0xFF: path for c, path in census.colours.items()} if is_grey_ramp else census.indices) | found
        numbers = _number_table(found, classes, asked, notes, option)
        return Coding(classes, numbers, _as_greys(numbers), uses_indices=not is_grey_ramp, notes=tuple(notes))
    elif colours is None:
        known = labelmap or _voc_colours(classes)
        path = next((path for colour, path in census.colours.items() if colour not in known), None)
        raise UserError(
            f"{path or next(iter(census.colours.values()))} has colours that are neither VOC's nor class ids. If the "
            "annotation tool chose them, put its labelmap.txt beside the folder. A soft brush, smooth resizing and "
            "JPEG compression also mix colours, so paint with a hard pencil and save as PNG."
        )
    # An optimiser stores a coloured mask as a grey one if its colours happen to be greys.
    greys = {value: colours[value * GREY] for value in found if colours and value * GREY in colours}
    greys = {value: label for value, label in greys.items() if classes <= value < VOID}
    numbers = _number_table({value: found[value] for value in found.keys() - greys}, classes, asked, notes, option)
    return Coding(classes, numbers | greys, colours or _as_greys(numbers), notes=tuple(notes))


def highest_class(census: Census, asked: str = "auto") -> int:
    """The highest class id in the masks, for a folder whose classes nothing names."""
    is_one_class = asked == "binary" or (asked == "auto" and is_binary(census))
    coding = decide(census, 2 if is_one_class else limits.CLASSES + 1, asked=asked)
    labels = (label for path, used in census.files.items() for label in coding.translate(used, path).tolist())
    return max((label for label in labels if label != VOID), default=0)


def is_binary(census: Census) -> bool:
    """Whether the folder has nothing but black and white."""
    seen = {*census.numbers, *(VOID if colour == 0xFFFFFF else -colour for colour in census.colours)}
    return VOID in seen and seen <= {0, VOID}


def _binary(census: Census, classes: int, is_assumed: bool, option: str | None) -> Coding:
    drawn = [path for known in (census.numbers, census.colours) for value, path in sorted(known.items()) if value]
    if len(census.numbers.keys() - {0}) > 1 or len(census.colours.keys() - {0}) > 1:
        raise UserError(f"{drawn[-1]} and its folder have more than two values, so these masks are not binary.")
    numbers, colours = ({value: int(value != 0) for value in known} for known in (census.numbers, census.colours))
    note = f"has only 0 and 255, so 255 was read as the class and not as void.{_otherwise(option, 'ids')}"
    return Coding(classes, numbers, colours, notes=(note,) if is_assumed else ())


def _colour_table(
    census: Census, classes: int, asked: str, labelmap: Table | None, notes: list[str], option: str | None
) -> Table | None:
    """The class of each colour; None unless the colours themselves stand for classes."""
    if asked in ("ids", "coco-categories") or not census.colours.keys() - {0}:
        return None
    table = labelmap or _voc_colours(classes)
    swapped = {(c & 0xFF) << 16 | c & 0xFF00 | c >> 16: label for c, label in table.items()}
    if asked == "bgr-colours":
        table = swapped
    could_be_ids = _are_grey(census.colours) and all((c & 0xFF) < classes or c == 0xFFFFFF for c in census.colours)
    if census.colours.keys() <= table.keys() and (asked != "auto" or labelmap or not could_be_ids):
        is_open = census.has_direct_colours and any(swapped.get(c, table[c]) != table[c] for c in census.colours)
        if asked == "auto" and is_open and census.colours.keys() <= swapped.keys():
            notes.append(f"was read as RGB; OpenCV may have saved it as BGR.{_otherwise(option, 'bgr-colours')}")
        return table
    if asked == "auto" and not could_be_ids and census.colours.keys() <= swapped.keys():
        notes.append("has red and blue swapped, as when OpenCV saves an RGB array, and was read so.")
        return swapped
    return None


def _number_table(found: dict[int, Path], classes: int, asked: str, notes: list[str], option: str | None) -> Table:
    ids = {value: value for value in (*range(classes), VOID)}
    categories = {category: label for label, category in enumerate(COCO_CATEGORIES)} | {VOID: VOID}
    could_be_categories = classes == len(COCO_CATEGORIES) and found.keys() <= categories.keys()
    if asked == "coco-categories" and classes != len(COCO_CATEGORIES):
        raise UserError("COCO's category ids need its 80 classes. Pass --dataset coco.")
    if asked == "coco-categories":
        return categories
    if asked == "auto" and could_be_categories and not found.keys() <= ids.keys():
        notes.append("is numbered by COCO's category ids, 1 to 90, which were mapped to its 80 classes.")
        return categories
    if strange := sorted(found.keys() - ids.keys()):
        raise UserError(_not_a_class(found[strange[0]], strange[0], classes))
    if asked == "auto" and could_be_categories and any(categories[value] != value for value in found):
        notes.append(f"was read as classes 1 to 80, not category ids.{_otherwise(option, 'coco-categories')}")
    if asked == "auto" and option and found and 0 not in found:
        notes.append("has no background (0) in any file. Does it count its classes from 1?")
    return ids


def _not_a_class(path: Path, value: int, classes: int) -> str:
    return (
        f"{path} holds class id {value}; expected 0 to {classes - 1}, or {VOID} for void. "
        "Are the classes the right ones? Or was it resized with interpolation, or scaled to be visible?"
    )


def _otherwise(option: str | None, coding: str) -> str:
    return f" If that is wrong, pass {option} {coding}." if option else ""


def _voc_colours(classes: int) -> Table:
    colours = pack(PALETTE).tolist()
    return {0xFFFFFF: VOID} | {colours[label]: label for label in (*range(classes), VOID)}


def _as_greys(numbers: Table) -> Table:
    return {value * GREY: label for value, label in numbers.items()}


def _are_grey(colours: Iterable[int]) -> bool:
    return all(colour == (colour & 0xFF) * GREY for colour in colours)


def _has_one_palette(census: Census) -> bool:
    """Whether all coloured files have a palette, and an index has the same colour in all."""
    return bool(census.entries) and not census.has_direct_colours and len(census.entries) == len(census.indices)


def _in_use(values: np.ndarray) -> np.ndarray:
    """The distinct values. A mask has long runs of one, so only their starts are looked at."""
    flat = values.ravel()
    return distinct(np.append(flat[1:][flat[1:] != flat[:-1]], flat[:1]))


def read_labelmap(path: Path) -> tuple[list[str], Table]:
    """The class names and their colours in CVAT's labelmap.txt, whose lines are `name:red,green,blue::`."""
    colours: dict[str, int | None] = {}
    for number, line in enumerate(map(str.strip, read_text(path).splitlines()), 1):
        if line and not line.startswith("#"):
            entry = re.match(r"(.+?) *: *(?:(\d{1,3}), *(\d{1,3}), *(\d{1,3}))? *(?::|$)", line)
            if entry is None:
                raise UserError(f"{path}, line {number}: expected name:red,green,blue:: but found '{line[:60]}'.")
            colours[entry[1]] = int(entry[2]) << 16 | int(entry[3]) << 8 | int(entry[4]) if entry[2] else None
    names = ["background", *(name for name in colours if name.lower() not in ("background", "ignored"))]
    ids = {name: label for label, name in enumerate(names)}
    table = {0: 0}
    for name, colour in colours.items():
        label = ids.get(name, VOID if name.lower() == "ignored" else 0)
        colour = int(pack(PALETTE[label % 256])) if colour is None else colour
        if table.get(colour, label) != label and colour:
            raise UserError(f"{path} gives one colour to several classes: {some([names[table[colour]], name])}.")
        table[colour] = label
    return names, table


def labelmap_beside(folder: Path) -> Path | None:
    """In the folder, or up to three levels above it, as in `dataset/val/masks/day1`."""
    return next(
        (file for place in (folder, *folder.absolute().parents[:3]) if (file := place / "labelmap.txt").is_file()), None
    )
