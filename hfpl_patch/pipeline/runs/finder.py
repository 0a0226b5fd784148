"""Works out the identity of each step of a run, and finds the finished step that has it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from hfpl_patch.core.files import cached_file_digest, digest
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.planning.capacity import must_recompute
from hfpl_patch.pipeline.planning.identity import StepCode, code_of
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep
from hfpl_patch.pipeline.records import attempts, needs, restoring, store
from hfpl_patch.pipeline.records.facts import InitialWeights, StepRecord
from hfpl_patch.pipeline.records.history import History
from hfpl_patch.pipeline.steps import importing, remaking
from hfpl_patch.pipeline.steps.verify import is_present
from hfpl_patch.runtimes.base import Runtime
from hfpl_patch.upstream.checkout import Checkout
from hfpl_patch.upstream.code import Code


@dataclass(frozen=True)
class Result:
    folder: Path
    record: StepRecord
    cached: bool
    known_as: str | None = None  # releases before 0.3 gave a step another attempt when they made it again

    @property
    def attempt(self) -> str:
        """The name by which this run's later steps know it."""
        return self.known_as or self.record.attempt


@dataclass
class Finder:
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

    def __post_init__(self) -> None:
        if not self.code:
            self.code = {name: checkout.identity() for name, checkout in self.checkouts.items()}

    @cached_property
    def history(self) -> History:
        return self.shared_history or History(self.workspace)

    def recall(self, steps: list[PlannedStep]) -> None:
        """Set `results` to the steps that have a record, without running any or looking at their outputs."""
        self._gather(steps, self._find)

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

    def identity(self, step: PlannedStep, inputs: dict[str, str] | None = None) -> dict[str, Any]:
        """All that decides the step's result. `inputs` names the attempt that made each; by default, our results'."""
        if inputs is None:
            # An attempt, not a folder: a network that is trained anew is another one.
            inputs = {path: self.results[source.step].attempt for path, source in step.inputs.items()}
        return {**step.definition, **self.context(step), "inputs": inputs}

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

    def code_of(self, step: PlannedStep) -> StepCode:
        return code_of(step, self.code.get(step.spec.repository or ""))

    def gpus_of(self, step: PlannedStep) -> list[str]:
        return self.gpus[: step.max_gpus]

    def recomputes(self, step: PlannedStep) -> bool:
        """Whether the step trades time for memory. Its result is the same either way."""
        if self.machine.recompute:
            return bool(step.spec.gpu_memory and step.spec.gpu_memory.recompute)
        return must_recompute(step, self.card_gb, gpus=len(self.gpus_of(step)))

    def only_checks_weights(self, step: PlannedStep) -> bool:
        """Whether the step passes on the user's weights as they are, so that no code has a part in its output."""
        return step.given_weights is not None and not step.hooks["weights"]["converter"]

    def _folder(self, step: PlannedStep, identity: dict[str, Any]) -> Path:
        return self.workspace.steps / f"{step.name}-{digest(identity)[:12]}"

    def _gather(self, steps: list[PlannedStep], find: Callable[[PlannedStep, dict[str, Any]], Result | None]) -> None:
        """Set `results`, whole or not at all: a record made from a part would call a finished run unfinished."""
        results: dict[str, Result] = {}
        known: dict[str, str] = {}  # the attempts by which their readers know the steps
        for step in steps:
            if not all(source.step in known for source in step.inputs.values()):
                continue
            identity = self.identity(step, {path: known[source.step] for path, source in step.inputs.items()})
            if found := find(step, identity):
                results[step.name], known[step.name] = found, found.attempt
            elif attempt := self.same_weights(step, identity):
                known[step.name] = attempt
        self.results = results

    def same_weights(self, step: PlannedStep, identity: dict[str, Any]) -> str | None:
        """The attempt that passed on the same file with other code. All that was trained from it stays finished."""
        alike = self.history.alike(step.name, identity) if self.only_checks_weights(step) else []
        return next((record.attempt for _, record in alike), None)

    def _find(self, step: PlannedStep, identity: dict[str, Any]) -> Result | None:
        """The finished step in its own folder, or in one that an earlier release has named otherwise."""
        folder = self._folder(step, identity)
        record = restoring.read_or_mend(self.workspace, folder, identity)
        if record is None:
            alike = self.history.alike(step.name, identity)
            made = (pair for pair in alike if self.code_of(step).made(pair[1].identity, pair[0] / store.RECORD))
            folder, record = next(made, (folder, None))
        if record is None:
            return None
        known_as = self.known_as.get(folder.name) if restoring.follows_from_its_inputs(step) else None
        return Result(folder, record, cached=True, known_as=known_as)

    def _inspect(self, step: PlannedStep, identity: dict[str, Any]) -> Result | None:
        """Like `_find`, with a record that also knows which outputs are lost."""
        found = self._find(step, identity)
        if found is None:
            return None
        lost = [name for name in self.lost_outputs(step, found.folder) if found.record.has(name)]
        return replace(found, record=found.record.model_copy(update={"lost": lost})) if lost else found
