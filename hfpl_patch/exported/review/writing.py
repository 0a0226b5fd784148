"""Writes the page and the table for all photos of a folder, those of earlier calls too."""

import re
from collections.abc import Sequence
from pathlib import Path

from filelock import FileLock

from hfpl_patch.core.errors import UserError, warn
from hfpl_patch.exported import signing
from hfpl_patch.exported.folder import PAGE, TABLE
from hfpl_patch.exported.review import items, page, table, upkeep

SIGNS, LOCK = f"{items.PICTURES}/signs.json", f"{items.PICTURES}/.lock"


def refuse_other_files(folder: Path) -> None:
    pictures = folder / items.PICTURES
    if not pictures.is_dir() and (pictures.exists() or pictures.is_symlink()):
        raise UserError(f"{pictures} is not a folder that `predict` wrote. {signing.CURE}")
    if not (folder / SIGNS).exists():
        signing.refuse_other_pictures(pictures)
    signing.refuse_changed([folder / PAGE, folder / TABLE], folder / SIGNS)


def write(folder: Path, new: Sequence[items.Item], class_names: Sequence[str], title: str) -> None:
    """`new` have been saved already. They only spare reading them again."""
    (folder / items.PICTURES).mkdir(exist_ok=True)
    with FileLock(folder / LOCK):  # several jobs may share a folder
        others = (upkeep.refreshed(folder, item, class_names) for item in items.others(folder, {i.key for i in new}))
        every = sorted([*new, *others], key=_in_natural_order)
        # One that is left from a network with more classes has no names.
        every = [item for item in every if all(label < len(class_names) for label in item.pixels)]
        contents = {
            folder / PAGE: page.content(every, class_names, title),
            folder / TABLE: table.content(every, class_names),
        }
        signing.replace_files(contents, folder / SIGNS)
    if len(models := {item.model for item in every if item.model and not item.is_corrected}) > 1:
        warn(f"{folder} now has the masks of {len(models)} models. The column 'model' of {TABLE} tells them apart.")


def _in_natural_order(item: items.Item) -> tuple[str, str]:
    """2.jpg comes before 10.jpg."""
    return re.sub(r"[0-9]+", lambda number: number[0].zfill(20), item.name.casefold()), item.mask
