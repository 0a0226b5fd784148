"""Finds the names of the user's classes."""

from collections.abc import Sequence
from pathlib import Path

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets.catalogue import CUSTOM, DEFAULT, kind_of
from hfpl_patch.readers import class_files
from hfpl_patch.readers.class_files import FILES as FILES
from hfpl_patch.readers.class_files import file_in as file_in


def numbered(count: int) -> list[str]:
    """Names for so many classes, and the background."""
    return ["background", *(f"class {number}" for number in range(1, count + 1))]


def for_scoring(given: str | None, dataset: str | None, near: Sequence[Path]) -> tuple[list[str], str]:
    """The class names, with the background first, and where they are from. `near` are the folders to be scored."""
    if given is not None and dataset not in (None, CUSTOM.name):
        raise UserError(f"--dataset {dataset} has its own classes. Leave out either it or --classes.")
    if given is not None and given.isdecimal():
        if not 1 <= int(given) <= limits.CLASSES:
            raise UserError(f"--classes takes 1 to {limits.CLASSES}, without the background; got {given}.")
        return numbered(int(given)), f"the background and classes 1 to {given}"
    found = class_files.read(Path(given).expanduser()) if given else None
    if found is None and dataset in (None, CUSTOM.name):
        places = [place for folder in near for place in (folder, folder.absolute().parent)]
        found = next(filter(None, map(class_files.find, places)), None)
    if found:
        return found.names, f"the classes of {found.file}"
    if dataset == CUSTOM.name:
        raise UserError("--dataset custom needs --classes: a file of their names, or their number.")
    kind = kind_of(dataset or DEFAULT.name)
    return list(kind.class_names), f"the classes of {kind.title}"
