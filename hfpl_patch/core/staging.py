"""Hidden folders in which something is put together before it appears. What a killed process has left is removed."""

import contextlib
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from hfpl_patch.core.files import naming

PREFIX, LOCK = ".hfpl-patch-staging-", ".lock"


@contextlib.contextmanager
def staged(parent: Path) -> Iterator[Path]:
    """A new folder in `parent`. The lock beside it tells other processes that it is in use."""
    remove_stale(parent)
    folder = parent / f"{PREFIX}{uuid.uuid4().hex[:8]}"
    lock = folder.with_name(folder.name + LOCK)
    try:
        with FileLock(lock), naming(parent):
            folder.mkdir()
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        lock.unlink(missing_ok=True)


def remove_stale(parent: Path) -> None:
    for lock in parent.glob(f"{PREFIX}*{LOCK}"):
        with contextlib.suppress(Timeout, OSError):
            with FileLock(lock, timeout=0):
                shutil.rmtree(lock.with_suffix(""), ignore_errors=True)
            lock.unlink(missing_ok=True)
