"""Gives a step its record back from that of a run, so that days of training do not hang on one small file."""

import contextlib
import shutil
import uuid
from pathlib import Path
from typing import Any

from hfpl_patch.core.errors import DamagedFile, warn
from hfpl_patch.core.files import DAMAGED, exists
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.facts import StepRecord
from hfpl_patch.pipeline.records.history import History
from hfpl_patch.pipeline.records.run_records import copy_of_step


def follows_from_its_inputs(step: PlannedStep) -> bool:
    """Whether the step is the same one to its readers, however often it runs."""
    return not step.trains and step.results <= {"pseudo-labels"}


def read_or_mend(workspace: Workspace, folder: Path, identity: dict[str, Any]) -> StepRecord | None:
    try:
        return store.read(folder)
    except DamagedFile:
        record, file = copy_of_step(workspace, folder, identity), folder / store.RECORD
    if record is None:
        warn(f"{file} is damaged, so its step counts as unfinished.")
        return None
    shutil.copyfile(file, f"{file}{DAMAGED}{uuid.uuid4().hex[:6]}")  # a copy, so that there is always a record
    store.write(folder, record)
    warn(f"{file} was damaged. It has been restored from the record of its run.")
    return record


def after_deletion(step: PlannedStep, folder: Path, identity: dict[str, Any], history: History) -> None:
    """Count an intermediate that was deleted by hand as freed. Deleting a training's folder asks for its repetition."""
    if not follows_from_its_inputs(step) or (step.results and exists(folder)):
        return
    if entry := history.entry_of(folder):
        record = entry.as_record(identity)
        folder.parent.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(TimeoutError), store.lock(folder).acquire(timeout=0):
            if not exists(folder / store.RECORD):
                store.write(folder, record.keeping(step.results).model_copy(update={"bytes": 0}))
