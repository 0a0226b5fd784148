"""What the cells of a table of labels say: the names of classes, or whether a class is present."""

import re
from collections import Counter
from collections.abc import Collection
from unicodedata import normalize

from hfpl_patch.datasets.data_folder import SEPARATORS

YES = re.compile(r"(?i)\+?1([.,]0*)?(e[+-]?0+)?|true|yes|y|x|✓|wahr|vrai")
NO = re.compile(r"(?i)0([.,]0*)?(e[+-]?0+)?|-1([.,]0*)?(e[+-]?0+)?|false|no|n|falsch|faux")
UNKNOWN = re.compile(r"(?i)#?n/?a|nan|null|none|-+|\?+|#[a-z/0]+[!?]")
NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")
DOUBTFUL_SEPARATORS = {"space": " ", "/": "/", "+": "+", "'&'": "&"}  # as the option takes them


def plain(name: str) -> str:
    """The same for Cat, cat and "cat.", and for full-width letters."""
    return normalize("NFKC", name).casefold().rstrip(".")


def is_flag(cell: str) -> bool:
    return bool(YES.fullmatch(cell) or NO.fullmatch(cell))


def names_in(cell: str, separator: str | None = None) -> list[str]:
    """Split at `separator`. Without one, split `cat, dog`, `cat; dog`, `cat|dog`, or a list as Python prints it."""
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
