"""Finds the logs of steps, and the steps that are running."""

import time
from collections.abc import Iterator
from pathlib import Path

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.stored import Record
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.following.monitor import latest_reading
from hfpl_patch.pipeline.records import run_records, store
from hfpl_patch.pipeline.records.facts import Reading, Run
from hfpl_patch.pipeline.records.file_names import LOG

PAUSE = 0.3  # seconds
CHUNK = 1 << 16


class RunningStep(Record):
    name: str
    log: Path
    progress: Reading | None


def running(workspace: Workspace) -> list[RunningStep]:
    folders = sorted(note.parent for note in workspace.steps.glob(f"*/{store.RUNNING}"))
    return [RunningStep(name=f.name.rpartition("-")[0], log=f / LOG, progress=latest_reading(f)) for f in folders]


def of_step(workspace: Workspace, name: str) -> Path | None:
    """The log in the step folder of that name, or else the latest of any step of that name."""
    if "/" in name:
        return None
    return _latest([workspace.steps / name, *store.folders(workspace, name)])


def of_run(run: Run, step: str | None) -> Path:
    """The log of a run's step. By default, that of the step which has come furthest."""
    for entry in [run.step(step)] if step else reversed(run.steps):
        if log := _latest(run_records.folders_of(entry, run.workspace)):
            return log
    raise UserError(f"{step or run.name} has no log: it has not started, or it runs no script.")


def _latest(folders: list[Path]) -> Path | None:
    logs = [folder / LOG for folder in folders if (folder / LOG).is_file()]
    return max(logs, key=lambda log: log.stat().st_mtime, default=None)


def read(log: Path, follow: bool) -> Iterator[bytes]:
    """The content of a log. With `follow`, also what is added until its step has ended."""
    with log.open("rb") as file:
        while True:
            is_running = follow and (log.parent / store.RUNNING).exists() and _is_held(log.parent)
            yield from iter(lambda: file.read(CHUNK), b"")
            if not is_running:
                return
            time.sleep(PAUSE)


def _is_held(folder: Path) -> bool:
    """A step whose run was killed leaves its note behind, but not its lock."""
    try:
        with store.lock(folder).acquire(timeout=0):
            return False
    except OSError:  # also in a workspace that is read-only, where the note must do
        return True
