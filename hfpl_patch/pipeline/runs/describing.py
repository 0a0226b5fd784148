"""Makes the record of a run from its plan and its runner."""

import dataclasses
from typing import Any

from hfpl_patch.core.files import digest, file_digest
from hfpl_patch.core.version import __version__
from hfpl_patch.datasets.catalogue import CUSTOM
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep
from hfpl_patch.pipeline.records.facts import CustomData, RepositoryRecord, Run, RunStep
from hfpl_patch.pipeline.runs.finder import Finder
from hfpl_patch.pipeline.runs.projection import project


def describe(plan: Plan, runner: Finder | None = None, failed: str | None = None) -> Run:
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
    if plan.extends:
        content["extends"] = plan.extends
    if plan.request.dataset == CUSTOM.name:
        content["class_names"] = plan.outline.class_names
    if runner and runner.dataset.working_copy:
        content["custom"] = _custom(runner, runner.dataset.working_copy.name)
    if runner:
        content |= {
            "hfpl_patch": __version__,
            "environment": {"runtime": runner.runtime.name, **runner.environment},
            "repositories": {name: _repository(plan, runner, name) for name in runner.checkouts},
            "data_source": runner.data_source,
            "initial_weights": runner.initial_weights,
            "data": runner.dataset.identities,
            "images": {split: len(ids) for split, ids in runner.dataset.splits.items()},
        }
    run = Run.model_validate(content)
    if runner and plan.request.trial:
        run = run.model_copy(update={"full_images": runner.dataset.full_sizes})
        run = run.model_copy(update={"projections": project(plan, run)})
    return run


def _custom(runner: Finder, working_copy: str) -> CustomData:
    dataset, training = runner.dataset, runner.dataset.splits["train_aug"]
    return CustomData(
        working_copy=working_copy,
        held_out=set(dataset.splits["eval"]).isdisjoint(training),
        corrections=dataset.corrections.parent.name if dataset.corrections else None,
        corrected=list(dataset.corrected),
        implied_classes=runner.implied_classes,
        has_empty_photos=not all(dataset.labels[name] for name in training),
    )


def _step(plan: Plan, step: PlannedStep, runner: Finder | None, has_failed: bool) -> RunStep:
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


def _repository(plan: Plan, runner: Finder, name: str) -> RepositoryRecord:
    checkout = runner.checkouts[name]
    codes, state = [runner.code_of(step) for step in plan.steps if step.spec.repository == name], runner.code[name]
    fingerprints = sorted({code.fingerprint for code in codes})
    if not fingerprints:  # it gives only the lists, or its steps come after --until
        fingerprints = runner.code[name].first_release_digests(())[:1]
    return RepositoryRecord(
        commit=checkout.repository.commit,
        patches={patch.name: file_digest(patch) for patch in checkout.patches},
        code=fingerprints[0] if len(fingerprints) == 1 else digest(fingerprints),
        edits=sorted({path for code in codes for path in code.files} & {*state.edits, *state.added}),
    )
