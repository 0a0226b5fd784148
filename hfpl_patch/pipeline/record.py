"""Makes the record of a run, keeps it in the workspace, and reads it again."""

from __future__ import annotations

import dataclasses
import os
from datetime import datetime, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import __version__, stored
from ..assets.catalogue import CUSTOM
from ..errors import DamagedFile
from ..files import digest, exists, file_digest, read_record, set_aside, write_record
from ..workspace import Workspace
from . import store
from .models import CustomData, RepositoryRecord, Run, RunStep, StepRecord
from .moving import step_here
from .projection import project

if TYPE_CHECKING:
    from .plan import Plan, PlannedStep
    from .runner import Runner

RUN_VERSION = 1


def describe(plan: Plan, runner: Runner | None = None, failed: str | None = None) -> Run:
    """The record of a run as it stands. Without a runner, every step is planned."""
    steps = [_step(plan, step, runner, has_failed=step.name == failed) for step in plan.steps]
    content = {
        **dataclasses.asdict(plan.request),
        "backbone": plan.pipeline.backbone,
        "class_names": plan.pipeline.class_names,
        "settings": {key: dataclasses.asdict(setting) for key, setting in plan.settings.items()},
        "steps": steps,
        "scores": steps[-1].scores if steps[-1].name == "score-final" else None,
    }
    if plan.request.dataset == CUSTOM.name:
        content["class_names"] = plan.outline.class_names
    if runner and runner.dataset.working_copy:
        splits = runner.dataset.splits
        is_held_out = set(splits["eval"]).isdisjoint(splits["train_aug"])
        content["custom"] = CustomData(working_copy=runner.dataset.working_copy.name, held_out=is_held_out)
    if runner:
        content |= {
            "hfpl_patch": __version__,
            "environment": {"runtime": runner.runtime.name, **runner.environment},
            "repositories": {name: _repository(plan, runner, name) for name in runner.checkouts},
            "data": runner.dataset.identities,
            "images": {split: len(ids) for split, ids in runner.dataset.splits.items()},
        }
    run = Run.model_validate(content)
    if runner and plan.request.trial:
        run = run.model_copy(update={"full_images": runner.dataset.full_sizes})
        run = run.model_copy(update={"projections": project(plan, run)})
    return run


def _step(plan: Plan, step: PlannedStep, runner: Runner | None, has_failed: bool) -> RunStep:
    entry: dict[str, Any] = {"name": step.name, "status": "failed" if has_failed else "planned"}
    if step.arguments:
        entry |= {"command": ["python", *step.arguments], "settings": step.hooks}
    if step.memory:
        entry["gpu_memory_gb"] = step.memory.least(len(runner.gpus_of(step)) if runner else 1)
    result = runner.results.get(step.name) if runner else None
    if runner and result:
        entry |= result.record.model_dump(by_alias=True, exclude_unset=True, exclude={"identity"})
        entry["attempt"] = result.attempt
        if step.name in runner.wanted_again:
            entry["at_work_in"] = runner.folder_of(step).name
        else:
            entry["status"] = "cached" if result.cached else "done"
        entry["outputs"] = {name: result.folder / "work" / output.path for name, output in step.outputs.items()}
        entry["folder"] = result.folder
        if result.record.scores:
            entry["scores"]["smoke"] = plan.request.smoke
    elif runner and all(source.step in runner.results for source in step.inputs.values()):
        entry["at_work_in"] = runner.folder_of(step).name
    if runner and not result and step.name in runner.took_before:
        entry["took_before"] = runner.took_before[step.name]
    return RunStep.model_validate(entry)


def _repository(plan: Plan, runner: Runner, name: str) -> RepositoryRecord:
    checkout = runner.checkouts[name]
    fingerprints = sorted({runner.code_of(step).fingerprint for step in plan.steps if step.spec.repository == name})
    if not fingerprints:  # it gives only the lists, or its steps come after --until
        fingerprints = runner.code[name].first_release_digests(())[:1]
    return RepositoryRecord(
        commit=checkout.repository.commit,
        patches={patch.name: file_digest(patch) for patch in checkout.patches},
        code=fingerprints[0] if len(fingerprints) == 1 else digest(fingerprints),
    )


def save(folder: Path, run: Run) -> Run:
    """Write the record into the folder of runs, and return it with its path. A repeated run replaces its own."""
    stem = f"{run.request.prefix}{run.baseline}-{run.dataset}-{run.backbone}-{run.losses}-{run.seed}"
    values = {key: setting.value for key, setting in run.settings.items()}
    path = folder / f"{stem}-{digest([dataclasses.asdict(run.request), values, run.data, origin(run)])[:8]}.json"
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
    return (old.request, old.data, origin(old)) == (new.request, new.data, origin(new))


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
