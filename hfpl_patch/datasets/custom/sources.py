"""Where the user's photos were last seen, so that `export` can hand them on at their own size."""

import os
from pathlib import Path

from hfpl_patch.core import stored
from hfpl_patch.core.files import read_record, write_record

FILE, VERSION = "sources.json", 1


class Source(stored.Record):
    path: Path
    content: str  # its file's SHA-256


def keep(copy: Path, sources: dict[str, tuple[Path, str]]) -> None:
    """Each id's path and digest. They are no part of the copy's identity, so a dataset may move."""
    listed = {name: {"path": str(path), "content": content} for name, (path, content) in sources.items()}
    if os.access(copy, os.W_OK) and _listed(copy) != listed:
        write_record(copy / FILE, VERSION, {"photos": listed})


def read(copy: Path) -> dict[str, Source]:
    """Empty for a copy that an earlier release made."""
    return {name: Source.model_validate(entry) for name, entry in _listed(copy).items()}


def _listed(copy: Path) -> dict[str, object]:
    return (read_record(copy / FILE, VERSION) or {}).get("photos", {})
