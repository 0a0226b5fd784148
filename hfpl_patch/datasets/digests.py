"""The digests of a dataset's files. They are remembered, since hashing all of COCO takes minutes."""

import contextlib
import os
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import digest, file_digest, read_record, write_record

VERSION = 1
SETTLING_NS = 2 * 10**9  # a file that is written twice within the clock's step could keep its times


@dataclass
class Digests:
    """A file is read again when its size, its inode or one of its times has changed. They are stored in `cache`."""

    cache: Path | None = None
    _known: dict[Path, dict[str, str]] = field(default_factory=dict, repr=False)

    def of(self, folder: Path, names: Iterable[str]) -> dict[str, str]:
        """The SHA-256 of files in a folder, by name. A file that is not there has no entry."""
        known = self._known.setdefault(folder, {})
        wanted = [name for name in names if name not in known]
        if not wanted:
            return known
        stored, has_changed = self._read(folder), False
        for name in wanted:
            try:
                facts = os.stat(os.path.join(folder, name))  # pathlib would take longer than the call
            except FileNotFoundError:
                continue
            stamp = f"{facts.st_size} {facts.st_ino} {facts.st_mtime_ns} {facts.st_ctime_ns}"
            old_stamp, _, known[name] = stored.get(name, "").rpartition(" ")
            if old_stamp != stamp:
                known[name] = file_digest(folder / name)
                if time.time_ns() - facts.st_ctime_ns > SETTLING_NS:
                    stored[name], has_changed = f"{stamp} {known[name]}", True
        if has_changed and self.cache:
            write_record(self._file(self.cache, folder), VERSION, {"files": stored})
        return known

    def _read(self, folder: Path) -> dict[str, str]:
        with contextlib.suppress(UserError, KeyError, TypeError, ValueError):  # then it is simply made again
            if self.cache and (content := read_record(self._file(self.cache, folder), VERSION)):
                return {name: str(line) for name, line in dict(content["files"]).items()}
        return {}

    @staticmethod
    def _file(cache: Path, folder: Path) -> Path:
        return cache / f"digests-{digest(str(folder))[:12]}.json"
