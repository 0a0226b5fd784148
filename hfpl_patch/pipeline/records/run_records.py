"""Keeps the records of runs in the workspace, and reads them again."""

import dataclasses
import os
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from hfpl_patch.core import stored
from hfpl_patch.core.errors import DamagedFile
from hfpl_patch.core.files import digest, exists, read_record, set_aside, write_record
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.facts import Run, RunStep, StepRecord
from hfpl_patch.pipeline.records.moving import step_here

RUN_VERSION = 1


def save(folder: Path, run: Run) -> Run:
    """Write the record into the folder of runs, and return it with its path. A repeated run replaces its own."""
    stem = f"{run.request.prefix}{run.baseline}-{run.dataset}-{run.backbone}-{run.losses}-{run.seed}"
    values = {key: setting.value for key, setting in run.settings.items()}
    parts = [dataclasses.asdict(run.request), values, run.data, origin(run), _checksums(run), run.class_names]
    path = folder / f"{stem}-{digest(parts)[:8]}.json"
    try:
        is_new = read_record(path, RUN_VERSION) is None
    except DamagedFile:
        set_aside(path)
        is_new = True
    if is_new:
        # An earlier release may have named this run otherwise.
        namesakes = read_for_deciding(folder, f"{stem}-")
        path = next((other.record for other in namesakes if other.record and _is_same(other, run)), path)
    now = datetime.now(timezone.utc).isoformat()
    content = {key: value for key, value in run.to_json().items() if key != "record"}
    write_record(path, RUN_VERSION, {**content, "saved": now})
    return run.model_copy(update={"record": path})


def _is_same(old: Run, new: Run) -> bool:
    """Whether two records are of one run. The newer may have settings that did not exist before."""
    if any(key not in new.settings or new.settings[key].value != old.settings[key].value for key in old.settings):
        return False
    if "initial_weights" in old.model_fields_set and _checksums(old) != _checksums(new):
        return False
    if old.custom and old.class_names != new.class_names:
        return False
    return (old.request, old.data, origin(old)) == (new.request, new.data, origin(new))


def _checksums(run: Run) -> dict[str, str]:
    return {name: entry.sha256 for name, entry in run.initial_weights.items()}


def origin(run: Run) -> list[object]:
    """The code and the environment of a run, in a form that an upgrade changes only if it changes the result."""
    code = {name: [repository.commit, repository.code] for name, repository in run.repositories.items()}
    return [code, {key: value for key, value in run.environment.items() if key not in ("image_id", "stack")}]


def read(path: Path) -> Run | None:
    """Read one record. A file that is none gets a warning."""
    return _here(stored.read_or_warn(path, Run, RUN_VERSION), path)


def read_unless_damaged(path: Path) -> Run | None:
    """Like `read`, for a caller that runs or deletes by the answer: a failure of the file system raises."""
    return _here(stored.read_unless_damaged(path, Run, RUN_VERSION), path)


def _here(run: Run | None, path: Path) -> Run | None:
    if run is None:
        return None
    workspace = Workspace(path.parent.parent)
    return run.model_copy(update={"record": path, "steps": [step_here(step, workspace) for step in run.steps]})


def read_all(folder: Path) -> list[Run]:
    return list(filter(None, map(read, sorted(folder.glob("*.json")))))


def files_in(folder: Path, start: str = "") -> list[Path]:
    """The records of the runs whose names start so."""
    names = os.listdir(folder) if exists(folder) else []  # a glob would hide a failed read
    return [folder / name for name in sorted(names) if name.startswith(start) and name.endswith(".json")]


def read_for_deciding(folder: Path, start: str = "") -> list[Run]:
    return list(filter(None, map(read_unless_damaged, files_in(folder, start))))


def copy_of_step(workspace: Workspace, folder: Path, identity: dict[str, Any]) -> StepRecord | None:
    """The record of the step in `folder`, rebuilt from the latest run that used it."""
    runs = sorted(read_for_deciding(workspace.runs), key=lambda run: run.saved, reverse=True)
    return next((step.as_record(identity) for run in runs for step in run.steps if step.is_in(folder)), None)


def folders_of(step: RunStep, workspace: Workspace) -> list[Path]:
    """Where a step of a run has worked, or does. Release 0.1 did not say for a failed step, so any may be its."""
    known = [step.folder] if step.folder else []
    if step.at_work_in:
        known.append(workspace.steps / step.at_work_in)
    if known:
        return known
    return store.folders(workspace, step.name) if step.status == "failed" else []


def state(run: Run, workspace: Workspace) -> str:
    """Where a run stands, in a few words."""
    step = next((step for step in run.steps if not step.is_finished), None)
    if step is None:
        return "finished" if run.is_finished else f"stopped after {run.until}"
    if step.status == "failed":
        return f"failed at {step.name}"
    for other in (other for other in run.steps if not other.is_finished):
        if any((folder / store.RUNNING).exists() for folder in folders_of(other, workspace)):
            return f"running {other.name}"
    return f"interrupted at {step.name}"
