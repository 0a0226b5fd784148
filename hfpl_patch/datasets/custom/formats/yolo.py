"""YOLO's layout: for each photo a text file, with a class number and a box or an outline on each line."""

import functools
import math
import re
from pathlib import Path
from typing import Any
from unicodedata import normalize

import yaml

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.files import read_text
from hfpl_patch.datasets.custom.contents import Contents, companions
from hfpl_patch.datasets.custom.formats import outlines, split_lists
from hfpl_patch.datasets.custom.listing import Listing, Photo, Split, is_background, split_of_path
from hfpl_patch.datasets.custom.source import Source
from hfpl_patch.readers.lists import checked, read_lines

LINE = re.compile(r"\d+(\.0*)?(\s+-?[\d.]+([eE][-+]?\d+)?){4,}")
NAME_FILES = ("classes.txt", "obj.names", "_darknet.labels")
PROBED = 50  # files


def detect(source: Source) -> bool:
    return bool(files_of(source.contents))


def listing_of(source: Source) -> Listing:
    return read(source.contents, source.file)


def files_of(contents: Contents) -> dict[str, str]:
    """The text file of each photo that has one. None at all if they are something else, such as captions."""
    texts = contents.ending_in(".txt")
    files = {photo: found[0] for photo, found in companions(contents.photos, texts).items()} if texts else {}
    probed = list(files.values())[:: len(files) // PROBED + 1]
    firsts = [lines[0] for file in probed if (lines := _lines_or_none(contents.root / file))]
    return files if firsts and 2 * sum(bool(LINE.fullmatch(line)) for line in firsts) >= len(firsts) else {}


def _lines_or_none(file: Path) -> list[str] | None:
    try:
        return read_lines(file)
    except UserError:
        return None


def read(contents: Contents, description: Path | None = None) -> Listing:
    """`description` is its data.yaml, if the user has named one."""
    files, (source, described) = files_of(contents), _description(contents, description)
    names = _names(source, described)
    listing = Listing(f"YOLO's ({source.name})" if source else "YOLO's")
    listing.used = {contents.root / name for name in files.values()} | ({source} if source else set())
    objects = {}
    for name, file in files.items():
        try:
            objects[name] = _objects(contents.root / file, len(names) or limits.CLASSES)
        except UserError as error:
            listing.problems += error.problems
    if not names:
        count = max((number + 1 for own in objects.values() for number, _ in own), default=0)
        names = [f"class {number}" for number in range(1, count + 1)]
        listing.notes.append("Nothing names the classes, so YOLO's class 0 is 'class 1'. Add a data.yaml with `names`.")
    listing.class_names = checked(["background", *(n for n in names if not is_background(n))], source or contents.root)
    has_outlines = "kpt_shape" not in described and any(len(v) > 5 for own in objects.values() for _, v in own)
    for name in contents.photos:
        own = [(names[number], values) for number, values in objects.get(name, [])]
        photo = Photo(name, contents.root / name, {n for n, _ in own if not is_background(n)}, _split(name, described))
        if has_outlines and all(len(values) > 5 for _, values in own):  # a box alone makes no mask
            corners = [(label, values[: len(values) // 2 * 2]) for label, values in own]  # without a confidence
            photo.draw_mask = functools.partial(outlines.mask_of, photo.path, photo.path, corners, True)
        listing.photos.append(photo)
    _settle_photos_without_files(listing, files)
    split_lists.apply(contents, listing)
    return listing


def _settle_photos_without_files(listing: Listing, files: dict[str, str]) -> None:
    """YOLO takes them for negative examples. A folder that has no text files at all was never labelled."""
    labelled = {name.rpartition("/")[0] for name in files}
    unlabelled = [photo.name for photo in listing.photos if photo.name.rpartition("/")[0] not in labelled]
    listing.leave_out(unlabelled, "photos in folders that have no labels")
    listing.photos = [photo for photo in listing.photos if photo.name.rpartition("/")[0] in labelled]
    if bare := [photo.name for photo in listing.photos if photo.name not in files]:
        listing.notes.append(f"Took {len(bare)} photos without a text file for negative examples: {some(bare, 3)}.")


def _objects(file: Path, classes: int) -> list[tuple[int, list[float]]]:
    objects = []
    for number, line in enumerate(read_lines(file), 1):
        try:
            label, *values = map(float, line.split())
        except ValueError:
            label, values = math.nan, []
        if len(values) < 4 or not all(-1 <= value <= 2 for value in values) or not label.is_integer():
            raise UserError(f"{file}, line {number}: YOLO has a class number, then shares of the width and the height.")
        if not 0 <= label < classes:
            raise UserError(f"{file}, line {number}: there is no class {label:g}; they count from 0 to {classes - 1}.")
        objects.append((int(label), values))
    return objects


def _description(contents: Contents, given: Path | None) -> tuple[Path | None, dict[str, Any]]:
    """The file that names the classes, and what it says."""
    by_depth = sorted(contents.others, key=lambda name: (name.count("/"), not name.endswith("data.yaml")))
    near = [contents.root / name for name in by_depth if name.count("/") < 3 and not name.startswith("runs/")]
    for file in [given] if given else [file for file in near if file.suffix in (".yaml", ".yml")]:
        try:
            content = yaml.load(read_text(file, limits.YAML_BYTES), yaml.BaseLoader)  # for which a class `no` is text
        except (yaml.YAMLError, RecursionError) as error:
            raise UserError(f"{file} is not readable YAML: {' '.join(str(error).split())}") from error
        if isinstance(content, dict) and "names" in content:
            return file, content
    listed = next((file for file in near if file.name in NAME_FILES), None)
    return listed, {"names": read_lines(listed)} if listed else {}


def _names(source: Path | None, described: dict[str, Any]) -> list[str]:
    names = described.get("names", [])
    if isinstance(names, dict):
        names = [names.get(str(number)) for number in range(len(names))]
    if not isinstance(names, list) or not all(isinstance(name, str) and name for name in names):
        raise UserError(f"{source}: `names` must list the classes, or number them from 0 without a gap.")
    return [normalize("NFC", name) for name in names]


def _split(name: str, described: dict[str, Any]) -> Split:
    """By the folders that the description gives, which may be those of another machine; else by their names."""
    splits: tuple[Split, ...] = ("train", "val", "test")
    folder = "/" + name.rpartition("/")[0]
    for split in splits if folder != "/" else ():
        places = described.get(split) or []
        for place in places if isinstance(places, list) else [places]:
            if f"/{place}".replace("\\", "/").rstrip("/").endswith(folder):
                return split
    return split_of_path(name)
