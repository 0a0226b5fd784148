"""Finds the finished steps of a run from its real data, weights and machine, and looks at their outputs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from hfpl_patch.core.files import cached_file_digest
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.planning.capacity import must_recompute
from hfpl_patch.pipeline.planning.plan import CORRECTIONS, Plan, PlannedStep
from hfpl_patch.pipeline.records import attempts, needs, restoring
from hfpl_patch.pipeline.records.facts import DataSource, InitialWeights
from hfpl_patch.pipeline.records.history import History
from hfpl_patch.pipeline.runs.lookup import Lookup
from hfpl_patch.pipeline.runs.lookup import Result as Result
from hfpl_patch.pipeline.steps import importing, remaking
from hfpl_patch.pipeline.steps.verify import is_present
from hfpl_patch.runtimes.base import Runtime
from hfpl_patch.upstream.checkout import Checkout
from hfpl_patch.upstream.code import Code


@dataclass
class Finder(Lookup):
    """All that the steps of one run need, as the checks found it, and the results so far."""

    workspace: Workspace
    runtime: Runtime
    environment: dict[str, str]
    gpus: list[str]
    dataset: Dataset
    checkouts: dict[str, Checkout]
    weights: dict[str, Path]
    results: dict[str, Result] = field(default_factory=dict)
    wanted_again: set[str] = field(default_factory=set)  # finished steps that must make freed or lost outputs again
    code: dict[str, Code] = field(default_factory=dict)  # of each checkout, when the run started
    shared_history: History | None = None  # the runs of a campaign list the workspace once
    machine: Machine = field(default_factory=Machine)
    card_gb: float | None = None  # the memory of the smallest of `gpus`, if that is known
    trial_hardware: list[str] = field(default_factory=list)  # a trial on other GPUs is another measurement
    given: dict[str, importing.Given] = field(default_factory=dict)  # by the step that imports them
    is_smoke: bool = False
    title: str = "runs"  # under which TensorBoard shows the curves
    jobs_at_once: int = 1  # of a campaign on this machine, which share its cores
    known_as: dict[str, str] = field(default_factory=dict)  # by folder: the attempt in this run's earlier record
    took_before: dict[str, float] = field(default_factory=dict)  # the seconds of the finished steps that it repeats
    initial_weights: dict[str, InitialWeights] = field(default_factory=dict)  # what each of `weights` is
    data_source: DataSource | None = None

    def __post_init__(self) -> None:
        if not self.code:
            self.code = {name: checkout.identity() for name, checkout in self.checkouts.items()}

    @cached_property
    def history(self) -> History:
        return self.shared_history or History(self.workspace)

    @cached_property
    def implied_classes(self) -> int:
        """The number of classes that an identity without one stands for, on these photos and labels.

        It reaches up to the last class of any photo. Before release 0.4 no identity had the number, so if such a
        release has run on these photos, it is the number of that run, whose steps then stay finished.
        """
        for run in self.history.custom_runs():
            if run.custom and run.data.get("train_aug") == self.dataset.identities["train_aug"]:
                return run.custom.implied_classes or len(run.class_names)
        return 2 + max(
            (label for name in self.dataset.splits["train_aug"] for label in self.dataset.labels[name]), default=0
        )

    def survey(self, steps: list[PlannedStep]) -> list[str]:
        """Like `recall`, but look at the outputs too. Sets `wanted_again`, and returns the steps that must run."""

        def standing(step: PlannedStep, identity: dict[str, Any]) -> Result | None:
            found = self._inspect(step, identity)
            return None if found and needs.starts_anew(step, found.record) else found

        self._gather(steps, standing)
        todo = needs.remaining(steps, {name: result.record for name, result in self.results.items()})
        self.wanted_again = self.results.keys() & todo
        return todo

    def restore(self, plan: Plan) -> None:
        """Take from the records of runs what the steps' own no longer say, so that their readers stay finished."""
        for run in sorted(self.history.runs_like(plan), key=lambda run: (run.is_finished, run.saved)):
            self.known_as |= {step.folder.name: step.attempt for step in run.steps if step.folder and step.attempt}

        def found_or_restored(step: PlannedStep, identity: dict[str, Any]) -> Result | None:
            if found := self._find(step, identity):
                return found
            restoring.after_deletion(step, self._folder(step, identity), identity, self.history)
            return self._find(step, identity)

        self._gather(plan.steps, found_or_restored)

    def lost_outputs(self, step: PlannedStep, folder: Path) -> list[str]:
        """The names of the step's outputs that are not whole in `folder`."""
        outputs = step.outputs.items()
        return [name for name, output in outputs if not is_present(output, folder / "work" / output.path, self.dataset)]

    def context(self, step: PlannedStep) -> dict[str, Any]:
        """The part of the step's identity that the workspace and the machine decide."""
        environment = {key: value for key, value in self.environment.items() if key != "stack"}  # the tag has it
        context: dict[str, Any] = {
            "code": self.code_of(step).to_json(),
            "environment": {**environment, "image_id": None, "gpu": bool(self.gpus_of(step))},
            "data": {split: self.dataset.identities[split] for split in step.splits},
            "weights": cached_file_digest(self.weights[step.given_weights]) if step.given_weights else None,
        }
        if step.reads_masks and self.dataset.working_copy:
            context["masks"] = self.dataset.identities["masks"]
        if step.spec.score and self.dataset.working_copy and self.dataset.lacks_a_background:
            context["background"] = False  # release 0.2 counted it in J, so those scores are made again
        if CORRECTIONS in step.data.values():
            context["corrections"] = self.dataset.identities["corrections"]
        if step.spec.score and self.dataset.corrected:
            context["unscored"] = list(self.dataset.corrected)
        counts_classes = step.spec.score or any(kind == "labels" for kind, _ in step.data.values())
        if counts_classes and self.dataset.working_copy and self.dataset.classes != self.implied_classes:
            context["classes"] = self.dataset.classes
        if step.imports:
            context["imported"] = self.given[step.name].fingerprint
        if step.is_trial:
            return {**context, "trial": [self.trial_hardware[: step.max_gpus], self.machine.recompute]}
        return context

    def progress(self, step: PlannedStep) -> str:
        """A text that changes whenever the unfinished step has saved more of its work."""
        return attempts.progress(step, self.folder_of(step))

    def folder_of(self, step: PlannedStep) -> Path:
        """Where the step would run. Its inputs must be in `results`."""
        if step.name in self.wanted_again and step.name in self.results:
            return remaking.folder_beside(self.results[step.name].folder)
        return self._folder(step, self.identity(step))

    def gpus_of(self, step: PlannedStep) -> list[str]:
        return self.gpus[: step.max_gpus]

    def recomputes(self, step: PlannedStep) -> bool:
        """Whether the step trades time for memory. Its result is the same either way."""
        if self.machine.recompute:
            return bool(step.spec.gpu_memory and step.spec.gpu_memory.recompute)
        return must_recompute(step, self.card_gb, gpus=len(self.gpus_of(step)))

    def _inspect(self, step: PlannedStep, identity: dict[str, Any]) -> Result | None:
        """Like `_find`, with a record that also knows which outputs are lost."""
        found = self._find(step, identity)
        if found is None:
            return None
        lost = [name for name in self.lost_outputs(step, found.folder) if found.record.has(name)]
        return replace(found, record=found.record.model_copy(update={"lost": lost})) if lost else found
