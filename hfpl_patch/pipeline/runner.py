"""Runs one planned step, in a folder named after its identity, unless it has finished before."""

import os
import platform
import socket
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ..assets.dataset import Dataset
from ..errors import UserError
from ..files import cached_file_digest, digest
from ..runtimes.base import Runtime, Sink
from ..upstream.checkout import Checkout
from ..upstream.code import Code
from ..workspace import Workspace
from . import attempts, diagnosis, importing, needs, remaking, restoring, store, written
from .capacity import must_recompute
from .history import History
from .identity import StepCode, code_of
from .launching import Launch
from .machine import Machine
from .models import Reading, Remaking, StepRecord
from .monitor import Monitor
from .plan import GIVEN_WEIGHTS, Plan, PlannedStep
from .score import score
from .verify import is_present

Report = Callable[[Reading], None]


def _unheard(reading: Reading) -> None:
    """For a caller who shows no progress."""


class StartOver(Exception):
    """An input has been freed or lost since the steps were surveyed: go through them once more."""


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
class Runner:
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

    def __post_init__(self) -> None:
        if not self.code:
            self.code = {name: checkout.identity() for name, checkout in self.checkouts.items()}

    @cached_property
    def history(self) -> History:
        return self.shared_history or History(self.workspace)

    def run(self, step: PlannedStep, sink: Sink, note: Callable[[str], None], report: Report = _unheard) -> Result:
        """Run the step or find it finished, and add it to `results`. Its inputs must be in `results`."""
        identity = self.identity(step)
        found = self._inspect(step, identity)
        while found is None or self._must_run(step, found):
            folder = self._place(step, identity, found)
            with store.waiting_for(folder, note):
                found = self._inspect(step, identity)  # another run may have done it meanwhile
                if (found is None or self._must_run(step, found)) and folder == self._place(step, identity, found):
                    self._get_ready(step, identity, found, note)
                    found = self._execute(step, identity, found, sink, note, report)
                    break
        self.results[step.name] = found
        self.wanted_again.discard(step.name)
        return found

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

    def _place(self, step: PlannedStep, identity: dict[str, Any], found: Result | None) -> Path:
        """Where the step works if it runs."""
        if found is None or needs.starts_anew(step, found.record):
            return self._folder(step, identity)
        return remaking.folder_beside(found.folder)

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

    def _must_run(self, step: PlannedStep, found: Result) -> bool:
        if step.name in self.wanted_again and not all(map(found.record.has, step.outputs)):
            return True
        return needs.lacks_what_is_wanted(step, found.record)

    def _get_ready(
        self, step: PlannedStep, identity: dict[str, Any], found: Result | None, note: Callable[[str], None]
    ) -> None:
        """Make sure of the step's inputs, and say why it runs."""
        for source in step.inputs.values():
            maker = self.results[source.step]
            with store.waiting_for(maker.folder, note):  # `clean` may be at work on it
                now = store.read(maker.folder)
                path = maker.folder / "work" / source.output.path
                is_whole = now and now.has(source.name) and is_present(source.output, path, self.dataset)
            if now is None or not is_whole or now.attempt != maker.record.attempt:
                self.wanted_again.add(source.step)
                raise StartOver
            self.results[source.step] = replace(maker, record=now)
        if found is None:
            reason = self.history.why_again(self._folder(step, identity), step.name, identity, self.code_of(step))
        elif found.record.lost:
            reason = f"its output '{found.record.lost[0]}' is gone"
        else:
            reason = "a later step needs what `clean` freed" if not step.is_asked_for else "`clean` freed its outputs"
        if reason:
            note(f"runs because {reason}")
        if self.recomputes(step):
            note("recomputes its activations to save GPU memory; the result stays the same")

    def _execute(
        self,
        step: PlannedStep,
        identity: dict[str, Any],
        found: Result | None,
        sink: Sink,
        note: Callable[[str], None],
        report: Report,
    ) -> Result:
        folder = self._place(step, identity, found)
        was_only_unchecked = attempts.has_ended(folder)
        try:
            facts = self._work(step, folder, sink, note, report)
        except UserError:
            if not was_only_unchecked or attempts.has_ended(folder):
                raise
            note("what its last attempt left is not whole")
            facts = self._work(step, folder, sink, note, report)
        if found and not needs.starts_anew(step, found.record):
            lacking = [name for name in step.outputs if not found.record.has(name)]
            again = Remaking(attempt=uuid.uuid4().hex, outputs=lacking, seconds=facts["seconds"], read=facts["read"])
            with store.waiting_for(found.folder, note):
                return replace(found, record=remaking.take_over(step, found.folder, again), cached=False)
        written.note(folder)
        record = StepRecord(
            name=step.name,
            attempt=self.same_weights(step, identity) or uuid.uuid4().hex,
            bytes=attempts.lasting_size(folder),
            hardware={"host": socket.gethostname(), "machine": platform.machine(), "cpus": os.cpu_count()},
            identity=identity,
            **facts,
        )
        store.write(folder, record)
        attempts.end(folder)
        return Result(folder, record, cached=False)

    def _work(
        self, step: PlannedStep, folder: Path, sink: Sink, note: Callable[[str], None], report: Report
    ) -> dict[str, Any]:
        """Make one attempt in `folder`, and return the fields of its record."""
        makers = {path: self.results[source.step] for path, source in step.inputs.items()}
        read = {path: makers[path].record.maker_of(source.name) for path, source in step.inputs.items()}
        inputs = {path: makers[path].folder / "work" / source.output.path for path, source in step.inputs.items()}
        started = time.monotonic() - attempts.begin(step, folder, read)
        try:
            if step.spec.score:
                facts = {**score(step, inputs, self.dataset, folder), "gpus": 0}
            elif step.imports:
                facts = {"gpus": 0}
                for text in importing.bring(step, self.given[step.name], folder / "work", self.dataset, self.is_smoke):
                    note(text)
            else:
                curves = self.workspace.tensorboard / self.title / folder.name
                facts = self._launch(step, folder, inputs).run(
                    sink, note, Monitor(step, folder, self.dataset, curves, report)
                )
        except (UserError, OSError) as error:
            raise UserError(diagnosis.explain(step, folder, error, was_recomputing=self.recomputes(step))) from error
        return {**facts, "seconds": round(time.monotonic() - started, 1), "read": attempts.what_was_read(folder)}

    def _launch(self, step: PlannedStep, folder: Path, inputs: dict[str, Path]) -> Launch:
        checkout = self.checkouts[step.spec.repository or ""]
        if code_of(step, checkout.identity()).to_json() != self.code_of(step).to_json():
            raise UserError(f"{checkout.path} has changed since this run started. Repeat the command.")
        if step.given_weights:
            inputs = inputs | {GIVEN_WEIGHTS: self.weights[step.given_weights]}
        return Launch(
            step=step,
            folder=folder,
            checkout=checkout,
            dataset=self.dataset,
            inputs=inputs,
            gpus=self.gpus,
            recompute=self.recomputes(step),
            runtime=self.runtime,
            machine=self.machine,
            jobs_at_once=self.jobs_at_once,
        )
