"""The folders of steps: their records and locks, and processes that have outlived their run."""

import contextlib
import os
import re
import shutil
import socket
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import FileLock

from hfpl_patch.core import stored
from hfpl_patch.core.errors import UserError, is_passing_fault, warn
from hfpl_patch.core.files import DAMAGED, exists, read_record, set_aside
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.records.facts import StepRecord
from hfpl_patch.pipeline.records.moving import shown_here
from hfpl_patch.pipeline.records.written import FILE as WRITTEN

STEP_VERSION = 1
RECORD = "step.json"
RUNNING = "running.json"
FOLDER_NAME = re.compile(r"[^.].*-[0-9a-f]{12}")
BRIEFLY = 0.5  # seconds, for which others take a lock just to look
SAMPLE = 500  # files


class Running(stored.Record):
    """The note that a step's process has started, and is not known to have stopped."""

    runtime: str
    host: str


def lock(folder: Path) -> FileLock:
    """The lock that is held while a step runs. The system releases it when its holder dies, however that happens."""
    return FileLock(folder.with_name(f".{folder.name}.lock"))


@contextlib.contextmanager
def waiting_for(folder: Path, note: Callable[[str], None]) -> Iterator[None]:
    """Hold the step's lock, and say so if that means waiting."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    held = lock(folder)
    try:
        held.acquire(timeout=BRIEFLY)
    except TimeoutError:
        note("another run is on the same step; waiting for it")
        held.acquire()
    try:
        yield
    finally:
        held.release()


def folders(workspace: Workspace, name: str) -> list[Path]:
    """The folders of all steps of that name."""
    return [folder for folder in all_folders(workspace, start=name) if folder.name.rpartition("-")[0] == name]


def all_folders(workspace: Workspace, start: str = "") -> list[Path]:
    names = os.listdir(workspace.steps) if exists(workspace.steps) else []  # a glob would hide a failed read
    return [workspace.steps / name for name in sorted(names) if name.startswith(start) and FOLDER_NAME.fullmatch(name)]


def read(folder: Path) -> StepRecord | None:
    """The record of a finished step, or None. Raises DamagedFile."""
    record = stored.read(folder / RECORD, StepRecord, STEP_VERSION)
    if record is None or record.shown is None:
        return record
    return record.model_copy(update={"shown": shown_here(record.shown, Workspace(folder.parent.parent))})


def read_or_warn(folder: Path) -> StepRecord | None:
    """Like `read`, but a record that cannot be read only gets a warning."""
    try:
        return read(folder)
    except UserError as error:
        warn(str(error))
        return None


def read_unless_damaged(folder: Path) -> StepRecord | None:
    """Like `read_or_warn`, for a caller that runs or deletes by the answer: a failure of the file system raises."""
    try:
        return read(folder)
    except UserError as error:
        if is_passing_fault(error):
            raise
        warn(str(error))
        return None


def write(folder: Path, record: StepRecord) -> None:
    stored.write(folder / RECORD, record, STEP_VERSION)


def empty(folder: Path) -> None:
    """Make `folder` ready for a new attempt. Call it with the lock held.

    Only what an unfinished attempt has left is deleted. A step that had finished may still have whole outputs.
    """
    stop(folder)
    if exists(folder / RECORD) or exists(folder / "work" / WRITTEN):
        warn(f"what {folder.name} held is now in {set_aside(folder)}. Delete that folder if you do not need it.")
    folder.mkdir(exist_ok=True)
    for path in (path for path in folder.iterdir() if DAMAGED not in path.name):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def size(path: Path) -> int:
    """The bytes of a file or a folder, without following links."""
    if path.is_dir() and not path.is_symlink():
        return sum(map(size, path.iterdir()))
    return path.lstat().st_size


def rough_size(folder: Path) -> int:
    """About the bytes of a folder. A finished step's are in its record, and many files are judged by a sample."""
    with contextlib.suppress(UserError, KeyError):
        if record := read_record(folder / RECORD, STEP_VERSION):
            return int(record["bytes"])
    with os.scandir(folder) as listing:
        entries = list(listing)
    inner = sum(rough_size(Path(entry.path)) for entry in entries if entry.is_dir(follow_symlinks=False))
    files = [entry for entry in entries if not entry.is_dir(follow_symlinks=False)]
    sample = files[:: len(files) // SAMPLE + 1]
    sampled = 0
    for entry in sample:
        with contextlib.suppress(FileNotFoundError):  # a step may be at work
            sampled += entry.stat(follow_symlinks=False).st_size
    return inner + sampled * len(files) // max(len(sample), 1)


@contextlib.contextmanager
def running(folder: Path, runtime: str) -> Iterator[None]:
    """Leave a note for the next command, unless the step is known to have stopped."""
    stored.write(folder / RUNNING, Running(runtime=runtime, host=socket.gethostname()), STEP_VERSION)
    try:
        yield
    finally:
        with contextlib.suppress(UserError, OSError):  # then the note stays
            stop(folder)


def stop(folder: Path) -> bool:
    """Stop whatever still works in `folder` on this machine. Call it with the lock held."""
    note = stored.read_or_warn(folder / RUNNING, Running, STEP_VERSION)
    if note is None or note.host != socket.gethostname():
        return False
    kill_processes(folder, note.runtime)
    (folder / RUNNING).unlink()
    return True


def kill_processes(folder: Path, runtime: str) -> None:
    if runtime == "docker":
        from hfpl_patch.runtimes.containers import stop_all
    else:
        from hfpl_patch.runtimes.processes import stop_all
    stop_all(folder)


def stop_orphans(workspace: Workspace) -> Iterator[str]:
    """Stop the steps that have lost their run: they are noted as running, but nobody holds their lock."""
    for note in workspace.steps.glob(f"*/{RUNNING}"):
        try:
            with lock(note.parent).acquire(timeout=0):
                if stop(note.parent):
                    yield f"stopped what was left of the interrupted step {note.parent.name}"
        except OSError:  # the lock is held, or the workspace is read-only
            continue
        except UserError as error:
            yield f"warning: {note.parent.name} may still be running: {error}"
