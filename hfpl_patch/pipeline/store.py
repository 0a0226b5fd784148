"""The folders of steps: their records and locks, and processes that have outlived their run."""

import contextlib
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock

from ..errors import UserError
from ..files import read_record, write_record
from ..workspace import Workspace

STEP_VERSION = 1
RUNNING = "running.json"


def lock(folder: Path) -> FileLock:
    """Held while a step runs. The system releases it when its holder dies, however that happens."""
    return FileLock(folder.with_name(f".{folder.name}.lock"))


def read(folder: Path) -> dict[str, Any] | None:
    """The record of a finished step."""
    return read_record(folder / "step.json", STEP_VERSION)


def write(folder: Path, record: dict[str, Any]) -> None:
    write_record(folder / "step.json", STEP_VERSION, record)


def size(folder: Path) -> int:
    """Bytes, without following links."""
    return sum(
        size(path) if path.is_dir() and not path.is_symlink() else path.lstat().st_size for path in folder.iterdir()
    )


@contextlib.contextmanager
def running(folder: Path, runtime: str) -> Iterator[None]:
    """Leaves a note for the next command, unless the step is known to have stopped."""
    write_record(folder / RUNNING, STEP_VERSION, {"runtime": runtime, "host": socket.gethostname()})
    try:
        yield
    finally:
        with contextlib.suppress(UserError):
            stop(folder)


def stop(folder: Path) -> bool:
    """Stop whatever still works in `folder` on this machine; call it with the lock held."""
    note = read_record(folder / RUNNING, STEP_VERSION)
    if note is None or note["host"] != socket.gethostname():
        return False
    if note["runtime"] == "docker":
        from ..runtimes.containers import stop_all
    else:
        from ..runtimes.processes import stop_all
    stop_all(folder)
    (folder / RUNNING).unlink()
    return True


def stop_orphans(workspace: Workspace) -> Iterator[str]:
    """A step that is noted as running while nobody holds its lock has lost its run."""
    for note in workspace.steps.glob(f"*/{RUNNING}"):
        try:
            with lock(note.parent).acquire(timeout=0):
                if stop(note.parent):
                    yield f"stopped what was left of the interrupted step {note.parent.name}"
        except TimeoutError:
            continue
        except UserError as error:
            yield f"warning: {note.parent.name} may still be running: {error}"


def why_not_finished(folder: Path, name: str, identity: dict[str, Any]) -> str | None:
    """Why a step runs although one of its name has run before: how it differs from the most similar."""
    if folder.exists():
        return "its last attempt did not finish"
    records = filter(None, map(read, folder.parent.glob(f"{name}-{'?' * 12}")))
    changes = [[key for key in identity if record["identity"].get(key) != identity[key]] for record in records]
    changes.sort(key=len)
    return f"its {', '.join(changes[0])} changed" if changes else None
