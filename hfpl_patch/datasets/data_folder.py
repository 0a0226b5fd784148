"""The user's dataset as they give it: its folder, and what they say about how to read it."""

import os
from dataclasses import dataclass
from pathlib import Path

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.datasets.layout_table import TABLE

LAYOUTS = ("auto", *sorted(TABLE))
SEPARATORS = {"space": " ", "comma": ",", "semicolon": ";", "none": ""}


@dataclass(frozen=True)
class DataFolder:
    """What `data` may be instead of a path. The other fields are the options of the same names."""

    path: str | os.PathLike[str]
    layout: str = "auto"
    label_columns: tuple[str, ...] = ()  # by heading, or by number from 1
    label_separator: str | None = None  # between the classes in one cell: a text, or a key of SEPARATORS

    def __post_init__(self) -> None:
        if self.layout not in LAYOUTS:
            raise UserError(unknown("layout", self.layout, LAYOUTS))

    def __fspath__(self) -> str:
        return os.path.expanduser(self.path)

    @property
    def is_plain(self) -> bool:
        """Whether nothing is said but the folder."""
        return self == DataFolder(self.path)


def as_data_folder(given: Path | DataFolder) -> DataFolder:
    return given if isinstance(given, DataFolder) else DataFolder(given)
