"""Says, before the first step, which finished work is about to be repeated, and why."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hfpl_patch.core.errors import some
from hfpl_patch.manifest.placeholders import used_by
from hfpl_patch.pipeline.planning.identity import without_code
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.facts import Run, StepRecord
from hfpl_patch.pipeline.records.history import code_changes
from hfpl_patch.pipeline.runs.finder import Finder

FREED = "What an earlier step made has been deleted, and is needed again."
UNDO = "Their results stay in the workspace, and count again if you undo the change."
Related = tuple[dict[str, Any], Path, StepRecord]  # the identity that was looked for, and a finished step


@dataclass(frozen=True)
class Repeat:
    name: str
    seconds: float
    trains: bool


@dataclass
class AtStake:
    """Finished steps that will run again, and why."""

    steps: dict[Path, Repeat] = field(default_factory=dict)  # by the folder in which they finished
    causes: dict[str, None] = field(default_factory=dict)  # a set that keeps its order
    can_be_undone: bool = False

    def add(self, plan: Plan, runner: Finder) -> None:
        """Follow the steps that this run has finished before. The runner must have surveyed them."""
        if len(runner.results) == len(plan.steps) and not runner.wanted_again:
            return
        earlier: dict[str, set[str]] = {}  # by step: its attempts with any code, environment and initial weights
        for step in plan.steps:
            related = _related(step, earlier, runner)
            earlier[step.name] = {record.attempt for _, _, record in related}
            if result := runner.results.get(step.name):
                earlier[step.name].add(result.attempt)
                if step.name in runner.wanted_again and not step.is_weights:
                    cause = _gone(step, result.record.lost) if result.record.lost else FREED
                    self._note(step, runner, result.folder, result.record.seconds, [cause])
            elif related:
                self._note_nearest(step, related, runner)
            elif step.trains:
                self._look_in_runs(plan, step, runner)
            if not step.trains:
                earlier[step.name] |= _attempts_without_a_record(plan, step, earlier, runner)

    def message(self) -> str | None:
        if not self.steps:
            return None
        names = ", ".join(dict.fromkeys(repeat.name for repeat in self.steps.values()))
        hours = sum(repeat.seconds for repeat in self.steps.values()) / 3600
        causes = self.causes or ["An earlier step has been replaced."]
        sentences = [*causes, f"That repeats finished steps which took {hours:.2f} hours: {names}."]
        if not any(repeat.trains for repeat in self.steps.values()):
            sentences.append("No training is among them.")
        elif self.can_be_undone:
            sentences.append(UNDO)
        return " ".join(sentences)

    def _note(self, step: PlannedStep, runner: Finder, folder: Path, seconds: float, causes: list[str]) -> None:
        self.steps[folder] = Repeat(step.name, seconds, step.trains)
        self.causes |= dict.fromkeys(causes)
        runner.took_before[step.name] = seconds

    def _note_nearest(self, step: PlannedStep, related: list[Related], runner: Finder) -> None:
        """Note the finished step that differs least from this one."""
        if any(runner.same_weights(step, identity) for identity, _, _ in related):
            return
        differing = [(_changes(step, *found, runner), *found[1:]) for found in related]
        causes, folder, record = min(differing, key=lambda found: len(found[0]))
        self.can_be_undone |= bool(causes)
        if not causes and (lost := sorted(step.results.intersection(runner.lost_outputs(step, folder)))):
            causes = [_gone(step, lost)]
        self._note(step, runner, folder, record.seconds, causes)

    def _look_in_runs(self, plan: Plan, step: PlannedStep, runner: Finder) -> None:
        """Find a training that only the record of a run still connects with this one."""
        if all(source.step in runner.results for source in step.inputs.values()):
            folder = runner.folder_of(step)
            if entry := runner.history.entry_of(folder):
                self._note(step, runner, folder, entry.seconds, [f"{folder.name} has lost its record."])
                return
        for run in runner.history.runs_like(plan):
            entry = next((entry for entry in run.steps if entry.name == step.name), None)
            has_other_classes = run.custom and tuple(run.class_names) != plan.outline.class_names
            is_of_other_photos = has_other_classes and run.data_source != runner.data_source
            if entry is None or is_of_other_photos or not (entry.attempt or entry.took_before is not None):
                continue
            causes = _differences(run, plan, runner)
            self.can_be_undone |= bool(causes)
            where = entry.folder or Path(run.name, step.name)
            self._note(step, runner, where, entry.took_before or entry.seconds, causes)
            return


def _related(step: PlannedStep, earlier: dict[str, set[str]], runner: Finder) -> list[Related]:
    """The finished steps that had the same task, and read any of the `earlier` attempts of its inputs."""
    makers = sorted({source.step for source in step.inputs.values()})
    found = []
    for attempts in itertools.product(*(sorted(earlier[maker]) for maker in makers)):
        chosen = dict(zip(makers, attempts, strict=True))
        identity = runner.identity(step, {path: chosen[source.step] for path, source in step.inputs.items()})
        found += [(identity, folder, record) for folder, record in runner.history.related(step.name, identity)]
    return found


def _attempts_without_a_record(plan: Plan, step: PlannedStep, earlier: dict[str, set[str]], runner: Finder) -> set[str]:
    """Those that only runs still know of, as the step's folder was deleted or damaged. Trainings may have read them."""
    makers = {source.step for source in step.inputs.values()}
    keys = [kind for kind, argument in used_by(step.spec) if argument is None and kind in plan.settings]
    found = set()
    for run in runner.history.runs(f"{plan.request.prefix}{plan.request.baseline}-"):
        entries = {entry.name: entry for entry in run.steps}
        entry = entries.get(step.name)
        if entry is None or entry.attempt is None or entry.folder is None or entry.attempt in earlier[step.name]:
            continue
        same_inputs = all(maker in entries and entries[maker].attempt in earlier[maker] for maker in makers)
        same_settings = all(key in run.settings and run.settings[key].value == plan.settings[key].value for key in keys)
        if same_inputs and same_settings and store.read_unless_damaged(entry.folder) is None:
            found.add(entry.attempt)
    return found


def _gone(step: PlannedStep, lost: list[str]) -> str:
    return f"The output '{lost[0]}' of {step.name} is gone."


def _changes(
    step: PlannedStep, identity: dict[str, Any], folder: Path, record: StepRecord, runner: Finder
) -> list[str]:
    """How a step differs from a related one that has finished."""
    code, now, then = runner.code_of(step), without_code(identity), without_code(record.identity)
    changes = []
    if not code.made(record.identity, folder / store.RECORD):
        changes += [f"In {step.spec.repository or 'hfpl-patch'}, {cause}." for cause in code_changes(record, code)]
    if now.get("weights") != then.get("weights"):
        changes.append(f"The weight file '{step.given_weights}' has changed.")
    if keys := _differing(now["environment"], then.get("environment", {})):
        changes.append(f"The environment has changed: {some(keys)}.")
    return changes


def _differences(run: Run, plan: Plan, runner: Finder) -> list[str]:
    """How a run differs from an earlier one with the same request."""
    changes = []
    shared = plan.settings.keys() & run.settings.keys()
    if keys := sorted(key for key in shared if plan.settings[key].value != run.settings[key].value):
        changes.append(f"The settings have changed: {some(keys)}.")
    if run.custom and tuple(run.class_names) != plan.outline.class_names:
        changes.append("The classes have changed.")
    elif any(run.data.get(split) != runner.dataset.identities[split] for split in ("train_aug", "train", "val")):
        changes.append("The photos or their labels have changed.")
    elif run.data.get("corrections") != runner.dataset.identities.get("corrections"):
        changes.append("The corrections have changed.")
    return changes


def _differing(first: dict[str, Any], second: dict[str, Any]) -> list[str]:
    return sorted(key for key in first | second if first.get(key) != second.get(key))
