"""The list of the files that a step has left in its working directory. No other file there is ever deleted."""

import os
from collections.abc import Iterable
from pathlib import Path

from hfpl_patch.core import stored
from hfpl_patch.core.files import exists

VERSION = 1
FILE = "hfpl-written.json"


class Written(stored.Record):
    paths: list[str]  # within the working directory


def note(folder: Path) -> None:
    """Call it when the step in `folder` has succeeded."""
    if exists(folder / "work"):
        stored.write(folder / "work" / FILE, Written(paths=below(folder / "work")), VERSION)


def add(folder: Path, paths: Iterable[str]) -> None:
    stored.write(folder / "work" / FILE, Written(paths=sorted({*of(folder), *paths})), VERSION)


def of(folder: Path) -> list[str]:
    """Those that are still there. Releases before 0.3 kept no list, so all files of their steps count."""
    present = below(folder / "work")
    listed = stored.read_unless_damaged(folder / "work" / FILE, Written, VERSION)
    if listed is None:
        return [] if exists(folder / "work" / FILE) else present
    return sorted(set(listed.paths).intersection(present))


def below(work: Path, start: str = "") -> list[str]:
    """The files and links in `work`/`start`, by their paths within `work`."""
    found, waiting = [], [os.path.normpath(start)]
    while waiting:
        inner = waiting.pop()
        try:
            with os.scandir(work / inner) as listing:
                entries = list(listing)
        except FileNotFoundError:
            continue
        for entry in entries:
            path = entry.name if inner == os.curdir else f"{inner}/{entry.name}"
            if entry.is_dir(follow_symlinks=False):
                waiting.append(path)
            elif path != FILE:
                found.append(path)
    return found
