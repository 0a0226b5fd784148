"""Frees the intermediates of finished runs. Scores, records, logs and final weights stay."""

import contextlib
import shutil
from pathlib import Path

from ..workspace import Workspace
from . import record, store

RESULTS = {"final", "predictions"}  # the final weights, and the masks that the report shows


def candidates(workspace: Workspace, unfinished_too: bool) -> list[Path]:
    """Step folders whose `work` may go."""
    spent: set[str] = set()
    kept: set[str] = set()
    for run in record.read_all(workspace.runs):
        for step in (step for step in run["steps"] if "folder" in step):
            is_result = bool(RESULTS & set(step["outputs"])) and not run["smoke"]
            needed = is_result or not (record.is_finished(run) or unfinished_too)
            (kept if needed else spent).add(Path(step["folder"]).name)
    folders = (work.parent for work in sorted(workspace.steps.glob("*/work")))
    return [
        folder
        for folder in folders
        if not (folder / store.RUNNING).exists() and (folder.name in spent - kept or store.read(folder) is None)
    ]


def free(folder: Path) -> None:
    with contextlib.suppress(TimeoutError), store.lock(folder).acquire(timeout=0):
        if finished := store.read(folder):
            store.write(folder, {**finished, "cleaned": True, "bytes": 0})
        shutil.rmtree(folder / "work")
