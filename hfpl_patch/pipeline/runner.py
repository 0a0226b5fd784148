"""Runs one planned step, in a folder named after its identity, unless it has finished before."""

import os
import platform
import socket
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ..assets.dataset import Dataset
from ..errors import DamagedFile, UserError, warn
from ..files import cached_file_digest, digest
from ..runtimes.base import Runtime, Sink
from ..upstream.checkout import Checkout
from ..upstream.code import Code
from ..workspace import Workspace
from . import attempts, diagnosis, importing, store
from .capacity import must_recompute
from .history import History
from .identity import StepCode, code_of
from .launching import Launch
from .machine import Machine
from .models import Reading, StepRecord
from .monitor import Monitor
from .plan import GIVEN_WEIGHTS, PlannedStep
from .record import copy_of_step
from .score import score
from .verify import is_present

Report = Callable[[Reading], None]


def _unheard(reading: Reading) -> None:
    """For a caller who shows no progress."""


class StartOver(Exception):
    """An earlier step was cleaned and must run again: go through the steps once more."""


@dataclass(frozen=True)
class Result:
    folder: Path
    record: StepRecord
    cached: bool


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
    wanted_again: set[str] = field(default_factory=set)  # cleaned steps whose outputs a later step needs
    code: dict[str, Code] = field(default_factory=dict)  # of each checkout, when the run started
    shared_history: History | None = None  # the runs of a campaign list the workspace once
    machine: Machine = field(default_factory=Machine)
    card_gb: float | None = None  # the memory of the smallest of `gpus`, if that is known
    trial_hardware: list[str] = field(default_factory=list)  # a trial on other GPUs is another measurement
    given: dict[str, importing.Given] = field(default_factory=dict)  # by the step that imports them
    is_smoke: bool = False
    title: str = "runs"  # under which TensorBoard shows the curves
    jobs_at_once: int = 1  # of a campaign on this machine, which share its cores

    def __post_init__(self) -> None:
        if not self.code:
            self.code = {name: checkout.identity() for name, checkout in self.checkouts.items()}

    @cached_property
    def history(self) -> History:
        return self.shared_history or History(self.workspace)

    def run(self, step: PlannedStep, sink: Sink, note: Callable[[str], None], report: Report = _unheard) -> Result:
        """Run the step or find it finished, and add it to `results`. Its inputs must be in `results`."""
        identity = self.identity(step)
        folder = self._folder(step, identity)
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = store.lock(folder)
        try:
            lock.acquire(timeout=0)
        except TimeoutError:
            note("another run is on the same step; waiting for it")
            lock.acquire()
        try:
            result = self._reuse(step, identity, note) or self._execute(step, identity, sink, note, report)
        finally:
            lock.release()
        self.results[step.name] = result
        return result

    def recall(self, steps: list[PlannedStep]) -> None:
        """Set `results` to the steps that have a record, without running any or looking at their outputs."""
        self.results = {}
        for step in steps:
            has_inputs = all(source.step in self.results for source in step.inputs.values())
            if has_inputs and (result := self._find(step, self.identity(step))):
                self.results[step.name] = result

    def lost_outputs(self, step: PlannedStep, folder: Path) -> list[str]:
        """The names of the step's outputs that are not whole in `folder`."""
        outputs = step.outputs.items()
        return [name for name, output in outputs if not is_present(output, folder / "work" / output.path, self.dataset)]

    def identity(self, step: PlannedStep, inputs: dict[str, str] | None = None) -> dict[str, Any]:
        """All that decides the step's result. `inputs` names the attempt that made each; by default, our results'."""
        if inputs is None:
            # An attempt, not a folder: a step that runs again on a GPU gives other bytes.
            inputs = {path: self.results[source.step].record.attempt for path, source in step.inputs.items()}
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

    def _find(self, step: PlannedStep, identity: dict[str, Any]) -> Result | None:
        """The finished step in its own folder, or in one that an earlier release has named otherwise."""
        folder = self._folder(step, identity)
        try:
            record = store.read(folder)
        except DamagedFile:
            record = self._mend(folder, identity)
        if record:
            return Result(folder, record, cached=True)
        for other, record in self.history.alike(step.name, identity):
            if self.code_of(step).made(record.identity, other / store.RECORD):
                return Result(other, record, cached=True)
        return None

    def _mend(self, folder: Path, identity: dict[str, Any]) -> StepRecord | None:
        """Restore a damaged step record, so that days of training do not hang on one small file."""
        record = copy_of_step(self.workspace, folder, identity)
        if record:
            store.write(folder, record)
            warn(f"{folder / store.RECORD} was damaged. It has been restored from the record of its run.")
        else:
            warn(f"{folder / store.RECORD} is damaged, so its step counts as unfinished.")
        return record

    def _reuse(self, step: PlannedStep, identity: dict[str, Any], note: Callable[[str], None]) -> Result | None:
        """The finished step if it will do. Otherwise, say why it runs."""
        found = self._find(step, identity)
        if found is None:
            reason = self.history.why_again(self._folder(step, identity), step.name, identity, self.code_of(step))
        elif found.record.cleaned:
            if step.name not in self.wanted_again:
                return found
            reason = "a later step needs what `clean` freed"
        else:
            gone = self.lost_outputs(step, found.folder)
            if not gone:
                return found
            reason = f"its output '{gone[0]}' is gone"
        if cleaned := {s.step for s in step.inputs.values() if not self.results[s.step].record.has(s.name)}:
            self.wanted_again |= cleaned
            raise StartOver
        if reason:
            note(f"runs because {reason}")
        if self.recomputes(step):
            note("recomputes its activations to save GPU memory; the result stays the same")
        return None

    def _execute(
        self, step: PlannedStep, identity: dict[str, Any], sink: Sink, note: Callable[[str], None], report: Report
    ) -> Result:
        folder, attempt = self._folder(step, identity), self._attempt(step, identity)
        started = time.monotonic() - attempts.begin(step, folder)
        inputs = {path: self.results[s.step].folder / "work" / s.output.path for path, s in step.inputs.items()}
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
        record = StepRecord(
            name=step.name,
            attempt=attempt,
            seconds=round(time.monotonic() - started, 1),
            bytes=attempts.lasting_size(folder),
            hardware={"host": socket.gethostname(), "machine": platform.machine(), "cpus": os.cpu_count()},
            identity=identity,
            **facts,
        )
        store.write(folder, record)
        attempts.end(folder)
        return Result(folder, record, cached=False)

    def _attempt(self, step: PlannedStep, identity: dict[str, Any]) -> str:
        """Name this attempt. Initial weights come out the same each time, so all that was trained from them stays."""
        if step.is_weights and (found := self._find(step, identity)):
            return found.record.attempt
        if self.only_checks_weights(step):
            for _, record in self.history.alike(step.name, identity):
                return record.attempt
        return uuid.uuid4().hex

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
