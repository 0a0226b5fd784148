"""Answers "is this step finished?", for runs, campaigns and dry runs alike."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hfpl_patch.core.files import digest
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.planning.identity import StepCode, code_of
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records import restoring, store
from hfpl_patch.pipeline.records.facts import StepRecord
from hfpl_patch.pipeline.records.history import History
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


class Lookup:
    """Finds the finished step that has a planned step's identity. A subclass says what the step's context is."""

    workspace: Workspace
    code: dict[str, Code]
    results: dict[str, Result]
    known_as: dict[str, str]

    @property
    def history(self) -> History:
        raise NotImplementedError

    def context(self, step: PlannedStep) -> dict[str, Any]:
        """The part of the step's identity that the workspace and the machine decide."""
        raise NotImplementedError

    def recall(self, steps: list[PlannedStep]) -> None:
        """Set `results` to the steps that have a record, without running any or looking at their outputs."""
        self._gather(steps, self._find)

    def identity(self, step: PlannedStep, inputs: dict[str, str] | None = None) -> dict[str, Any]:
        """All that decides the step's result. `inputs` names the attempt that made each; by default, our results'."""
        if inputs is None:
            # An attempt, not a folder: a network that is trained anew is another one.
            inputs = {path: self.results[source.step].attempt for path, source in step.inputs.items()}
        return {**step.definition, **self.context(step), "inputs": inputs}

    def code_of(self, step: PlannedStep) -> StepCode:
        return code_of(step, self.code.get(step.spec.repository or ""))

    def only_checks_weights(self, step: PlannedStep) -> bool:
        """Whether the step passes on the user's weights as they are, so that no code has a part in its output."""
        return step.given_weights is not None and not step.hooks["weights"]["converter"]

    def same_weights(self, step: PlannedStep, identity: dict[str, Any]) -> str | None:
        """The attempt that passed on the same file with other code. All that was trained from it stays finished."""
        alike = self.history.alike(step.name, identity) if self.only_checks_weights(step) else []
        return next((record.attempt for _, record in alike), None)

    def _folder(self, step: PlannedStep, identity: dict[str, Any]) -> Path:
        return self.workspace.steps / f"{step.name}-{digest(identity)[:12]}"

    def _read(self, folder: Path, identity: dict[str, Any]) -> StepRecord | None:
        return restoring.read_or_mend(self.workspace, folder, identity)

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

    def _find(self, step: PlannedStep, identity: dict[str, Any]) -> Result | None:
        """The finished step in its own folder, or in one that an earlier release has named otherwise."""
        folder = self._folder(step, identity)
        record = self._read(folder, identity)
        if record is None:
            alike = self.history.alike(step.name, identity)
            made = (pair for pair in alike if self.code_of(step).made(pair[1].identity, pair[0] / store.RECORD))
            folder, record = next(made, (folder, None))
        if record is None:
            return None
        known_as = self.known_as.get(folder.name) if restoring.follows_from_its_inputs(step) else None
        return Result(folder, record, cached=True, known_as=known_as)
