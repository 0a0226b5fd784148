"""What the cells of a table of labels say: the names of classes, or whether a class is present."""

import ast
import contextlib
import json
import re
from collections import Counter
from collections.abc import Collection
from unicodedata import normalize

from hfpl_patch.datasets.data_folder import SEPARATORS

YES = re.compile(r"(?i)\+?1([.,]0*)?(e[+-]?0+)?|true|yes|y|x|✓|wahr|vrai")
NO = re.compile(r"(?i)0([.,]0*)?(e[+-]?0+)?|-1([.,]0*)?(e[+-]?0+)?|false|no|n|falsch|faux")
UNKNOWN = re.compile(r"(?i)#?n/?a|nan|null|none|-+|\?+|#[a-z/0]+[!?]")
NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")
NAME_KEY = re.compile(r"(?i)choices|\w*labels?|names?|class(es)?([ _]?names?)?|categor(y|ies)([ _]?names?)?|tags?")
DOUBTFUL_SEPARATORS = {"space": " ", "/": "/", "+": "+", "'&'": "&"}  # as the option takes them


def plain(name: str) -> str:
    """The same for Cat, cat and "cat.", and for full-width letters."""
    return normalize("NFKC", name).casefold().rstrip(".")


def is_flag(cell: str) -> bool:
    return bool(YES.fullmatch(cell) or NO.fullmatch(cell))


def structure_in(cell: str) -> object:
    """The list or the mapping that a cell holds as JSON, or as Python prints it. None for any other cell."""
    if cell[:1] + cell[-1:] in ("[]", "{}"):
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(cell)
        with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return ast.literal_eval(cell) if ":" in cell else None
    return None


def names_of(value: object) -> list[str]:
    """The classes that a piece of JSON names. Raises ValueError where it cannot tell."""
    if isinstance(value, list):
        return [name for item in value for name in names_of(item)]
    if not isinstance(value, dict):
        return [] if value is None or value == "" else [" ".join(str(value).split())]
    if "taxonomy" in value:  # Label Studio's paths through a tree of classes
        return [name for path in value["taxonomy"] for name in names_of(path[-1:])]
    if keys := [key for key in value if NAME_KEY.fullmatch(str(key)) and not is_flag(str(value[key]))]:
        return [name for key in keys for name in names_of(value[key])]
    if all(is_flag(str(flag)) for flag in value.values()):
        return [str(name) for name, flag in value.items() if YES.fullmatch(str(flag))]
    raise ValueError(f"nothing in {str(value)[:80]} names a class")


def names_in(cell: str, separator: str | None = None) -> list[str]:
    """Split at `separator`. Without one, split `cat, dog`, `cat; dog`, `cat|dog`, or a list as Python prints it.

    JSON is parsed, and raises ValueError if it names no class.
    """
    if isinstance(structure := structure_in(cell), list | dict):
        return names_of(structure)
    inner = cell[1:-1] if cell[:1] + cell[-1:] in ("[]", "{}") or cell[:2] == "('" else cell
    if separator is None:
        parts = re.split(r"[,;|\n，、；]|(?<=') (?=')", inner)  # noqa: RUF001
    else:
        separator = SEPARATORS.get(separator, separator)
        parts = inner.split(separator) if separator else [cell]
    names = (" ".join(part.split()).strip("'\"“”‘’") for part in parts)  # noqa: RUF001
    return [name for name in names if name]


def doubtful_separator(names: Collection[str]) -> tuple[str, str] | None:
    """A separator, and a name all of whose parts also occur in others, as tags do: "indoor cat"."""
    for option, separator in DOUBTFUL_SEPARATORS.items():
        parts = {name: {part.strip() for part in plain(name).split(separator)} - {""} for name in names}
        counts = Counter(part for own in {frozenset(own) for own in parts.values()} for part in own)
        for name, own in sorted(parts.items()):
            if len(own) > 1 and all(counts[part] > 1 for part in own):
                return option, name
    return None
