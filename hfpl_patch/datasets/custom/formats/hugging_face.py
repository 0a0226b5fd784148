"""Hugging Face's ImageFolder: a metadata.jsonl or metadata.csv with each photo's `file_name`, labels and mask."""

import contextlib
import functools
import json
import re
from pathlib import Path
from typing import Any

import yaml

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError, some, unknown
from hfpl_patch.core.files import read_text
from hfpl_patch.datasets.custom.contents import MASK_WORDS
from hfpl_patch.datasets.custom.formats import entries
from hfpl_patch.datasets.custom.formats.entries import Entry, Parsed
from hfpl_patch.datasets.custom.formats.label_cells import NAME_KEY, names_in, names_of
from hfpl_patch.datasets.custom.listing import Listing, is_background
from hfpl_patch.datasets.custom.source import Source, start_of
from hfpl_patch.readers import sheets
from hfpl_patch.readers.lists import read_lines

MASK_KEY = re.compile(rf"(?i)(\w+_)?({MASK_WORDS})(_\w+)?_file_name")


def detect(source: Source) -> list[Path]:
    """A metadata.csv without masks is an ordinary table."""
    lines = [file for file in source.files(".jsonl") if b'file_name"' in start_of(file, 1 << 16)]
    return lines or [f for f in source.files(".csv") if b"_file_name" in start_of(f, 4096).partition(b"\n")[0]]


def listing_of(source: Source) -> Listing:
    files = detect(source) or source.files(".jsonl", ".csv")
    listing = entries.listing_of("Hugging Face's table", files, functools.partial(_parse, source), source)
    listing.mask_folders = [photo.mask_file.parent for photo in listing.photos if photo.mask_file][:1]
    return listing


def _parse(source: Source, file: Path) -> Parsed:
    if file.suffix.lower() == ".jsonl":
        rows = [json.loads(line) for line in read_lines(file)]
    else:
        headings, *body = sheets.read(file, source.photos)
        rows = [{key: row[column] for column, key in enumerate(headings.cells)} for row in body]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    mask = next(filter(MASK_KEY.fullmatch, keys), None)
    photo = next((key for key in keys if key.endswith("file_name") and key != mask), "file_name")
    chosen, numbered = _label_keys(keys, bool(mask), file, source), _numbered_classes(file, source)
    parsed = Parsed([], numbered)
    for row in rows:
        entry = Entry(
            row[photo], str(row.get("split", file.stem)), is_labelled=any(row.get(k) is not None for k in chosen)
        )
        entry.tags = {_named(name, numbered, file) for key in chosen for name in _names(row.get(key), source)}
        entry.mask_file = file.parent / row[mask] if mask and row.get(mask) else None
        parsed.entries.append(entry)
    return parsed


def _label_keys(keys: list[str], has_masks: bool, file: Path, source: Source) -> list[str]:
    for asked in source.given.label_columns:
        if asked not in keys:
            raise UserError(f"--label-columns: {file} has an {unknown('column', asked, keys)}")
    chosen = [key for key in keys if (NAME_KEY.fullmatch(key) and not key.startswith("name")) or key == "objects"]
    if not source.given.label_columns and (len(chosen) > 1 or not (chosen or has_masks)):
        raise UserError(
            f"{file} has the columns {some(keys, 12)}. Name those of the labels with --label-columns. "
            "If the folders are your classes, pass --layout folders."
        )
    return list(source.given.label_columns) or chosen


def _names(value: Any, source: Source) -> list[str]:
    return names_in(value, source.given.label_separator) if isinstance(value, str) else names_of(value)


def _named(name: str, numbered: list[str], file: Path) -> str:
    """A ClassLabel is stored as its number, counted from 0."""
    if not name.isdecimal() or name in numbered:
        return name
    if int(name) >= len(numbered):
        raise UserError(
            f"{file} has the class number {name}, but nothing names it. List the classes from 0 in a classes.txt."
        )
    return numbered[int(name)]


def _numbered_classes(file: Path, source: Source) -> list[str]:
    """The names by their numbers: from a list of classes, or from the `class_label` in the dataset's card."""
    if source.classes and source.classes.file.is_file():
        lines = (line for line in read_lines(source.classes.file) if not line.startswith("#"))
        return source.classes.names[0 if any(map(is_background, re.split(r"\W+", next(lines, "")))) else 1 :]
    for card in (folder / "README.md" for folder in file.parents[:3] if (folder / "README.md").is_file()):
        with contextlib.suppress(yaml.YAMLError, UserError, RecursionError):
            front = read_text(card, limits.YAML_BYTES).partition("---")[2].partition("\n---")[0]
            if names := _class_labels(yaml.load(front, yaml.BaseLoader)):
                return names
    return []


def _class_labels(node: object) -> list[str]:
    if isinstance(node, dict) and isinstance(node.get("class_label"), dict):
        names = node["class_label"].get("names", [])
        return [names[key] for key in sorted(names, key=int)] if isinstance(names, dict) else list(names)
    children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return next(filter(None, map(_class_labels, children)), [])
