"""Runs one planned step, unless it has finished before."""

import contextlib
import os
import platform
import socket
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import cached_file_digest
from hfpl_patch.pipeline.following.monitor import Monitor
from hfpl_patch.pipeline.planning.identity import code_of
from hfpl_patch.pipeline.planning.plan import GIVEN_WEIGHTS, PlannedStep
from hfpl_patch.pipeline.records import attempts, needs, store, written
from hfpl_patch.pipeline.records.facts import Reading, Remaking, StepRecord
from hfpl_patch.pipeline.runs.finder import Finder, Result
from hfpl_patch.pipeline.steps import diagnosis, importing, photo_cache, remaking, safetensors_files
from hfpl_patch.pipeline.steps.score import score
from hfpl_patch.pipeline.steps.script import Launch
from hfpl_patch.pipeline.steps.verify import is_present
from hfpl_patch.runtimes.base import Sink

Report = Callable[[Reading], None]


def _unheard(reading: Reading) -> None:
    """For a caller who shows no progress."""


class StartOver(Exception):
    """An input has been freed or lost since the steps were surveyed: go through them once more."""


class StepFailed(UserError):
    """A step's script has failed, or has not made its outputs."""

    def suggest(self, command: str) -> None:
        self.problems = self.args = (f"{self}\nTo debug it: {command}",)


@dataclass
class Runner(Finder):
    """Runs the steps that its finder does not find whole."""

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

    def _must_run(self, step: PlannedStep, found: Result) -> bool:
        if step.name in self.wanted_again and not all(map(found.record.has, step.outputs)):
            return True
        return needs.lacks_what_is_wanted(step, found.record)

    def _place(self, step: PlannedStep, identity: dict[str, Any], found: Result | None) -> Path:
        """Where the step works if it runs."""
        if found is None or needs.starts_anew(step, found.record):
            return self._folder(step, identity)
        return remaking.folder_beside(found.folder)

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
            reason = (
                "a later step needs what `clean` deleted" if not step.is_asked_for else "`clean` deleted its outputs"
            )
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
                if step.spec.per_photo and not attempts.has_ended(folder):
                    photo_cache.link_known(step, self.identity(step), folder, self.dataset)
                curves = self.workspace.tensorboard / self.title / folder.name
                with self._with_weights(step, folder, inputs) as all_inputs:
                    launch = self._launch(step, folder, all_inputs)
                    facts = launch.run(sink, note, Monitor(step, folder, self.dataset, curves, report))
        except (UserError, OSError) as error:
            raise StepFailed(diagnosis.explain(step, folder, error, was_recomputing=self.recomputes(step))) from error
        return {**facts, "seconds": round(time.monotonic() - started, 1), "read": attempts.what_was_read(folder)}

    @contextlib.contextmanager
    def _with_weights(self, step: PlannedStep, folder: Path, inputs: dict[str, Path]) -> Iterator[dict[str, Path]]:
        """The step's inputs, and the user's file if it is the step that checks one."""
        if step.given_weights is None:
            yield inputs
            return
        file, checked = self.weights[step.given_weights], self.initial_weights.get(step.given_weights)
        if checked and cached_file_digest(file) != checked.sha256:
            raise UserError(f"{file} has changed since this run started. Repeat the command.")
        with safetensors_files.as_torch_file(file, folder) as readable:
            yield inputs | {GIVEN_WEIGHTS: readable}

    def _launch(self, step: PlannedStep, folder: Path, inputs: dict[str, Path]) -> Launch:
        checkout = self.checkouts[step.spec.repository or ""]
        if code_of(step, checkout.identity()).to_json() != self.code_of(step).to_json():
            raise UserError(f"{checkout.path} has changed since this run started. Repeat the command.")
        return Launch(
            step=step,
            folder=folder,
            checkout=checkout,
            dataset=self.dataset,
            inputs=inputs,
            gpus=self.gpus,
            recompute=self.recomputes(step),
            is_smoke=self.is_smoke,
            runtime=self.runtime.with_packages(step.packages) if step.packages else self.runtime,
            machine=self.machine,
            jobs_at_once=self.jobs_at_once,
        )
