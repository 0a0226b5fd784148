"""Runs planned steps, each in a folder named after everything that determines its result."""

import os
import platform
import shutil
import socket
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..assets.dataset import Dataset
from ..errors import UserError
from ..files import PACKAGE, cached_file_digest, digest, file_digest
from ..runtimes.base import Runtime, Sink
from ..scoring.evaluate import evaluate
from ..upstream.checkout import Checkout
from ..workspace import Workspace
from . import process, store
from .plan import GIVEN_WEIGHTS, PlannedStep
from .verify import is_present, verify

FULL_DISK = 100e6  # bytes
LOG_TAIL = 20
SHOWN = 6  # images that the report shows


class StartOver(Exception):
    """An earlier step was cleaned and must run again: go through the steps once more."""


@dataclass(frozen=True)
class Result:
    folder: Path
    record: dict[str, Any]
    cached: bool


@dataclass
class Runner:
    workspace: Workspace
    runtime: Runtime
    environment: dict[str, str]
    gpus: list[str]
    dataset: Dataset
    checkouts: dict[str, Checkout]
    weights: dict[str, Path]
    results: dict[str, Result] = field(default_factory=dict)
    wanted_again: set[str] = field(default_factory=set)
    code: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.code = self.code or {name: checkout.identity() for name, checkout in self.checkouts.items()}

    def run(self, step: PlannedStep, sink: Sink, note: Callable[[str], None]) -> Result:
        folder, identity = self._locate(step)
        folder.parent.mkdir(parents=True, exist_ok=True)
        lock = store.lock(folder)
        try:
            lock.acquire(timeout=0)
        except TimeoutError:
            note("another run is on the same step; waiting for it")
            lock.acquire()
        try:
            result = self._finished(step, folder, identity, note) or self._execute(step, folder, identity, sink)
        finally:
            lock.release()
        self.results[step.name] = result
        return result

    def recall(self, steps: list[PlannedStep]) -> None:
        """Set `results` to the steps that have a record, without running any or looking at their outputs."""
        self.results = {}
        for step in steps:
            if all(source.step in self.results for source in step.inputs.values()):
                folder, _ = self._locate(step)
                if record := store.read(folder):
                    self.results[step.name] = Result(folder, record, cached=True)

    def lost_outputs(self, step: PlannedStep, folder: Path) -> list[str]:
        outputs = step.outputs.items()
        return [name for name, output in outputs if not is_present(output, folder / "work" / output.path, self.dataset)]

    def context(self, step: PlannedStep) -> dict[str, Any]:
        """The part of the step's identity that the workspace and the machine decide."""
        adapter = step.arguments[1:2] if step.arguments[:1] == ["-m"] else []
        ours = (PACKAGE / "scoring").glob("*.py") if step.spec.score else []
        adapters = [PACKAGE.parent / f"{name.replace('.', '/')}.py" for name in adapter]
        environment = {key: value for key, value in self.environment.items() if key != "stack"}  # the tag has it
        return {
            "code": self.code.get(step.spec.repository or ""),
            "tools": [file_digest(path) for path in sorted([*ours, *adapters]) if path.exists()],
            "environment": {**environment, "image_id": None, "gpu": bool(self._gpus(step))},
            "data": {split: self.dataset.identities[split] for split in step.splits},
            "weights": step.given_weights and cached_file_digest(self.weights[step.given_weights]),
        }

    def _locate(self, step: PlannedStep) -> tuple[Path, dict[str, Any]]:
        # An attempt, not a folder: a step that runs again on a GPU gives other bytes.
        inputs = {path: self.results[source.step].record["attempt"] for path, source in step.inputs.items()}
        identity = {**step.definition, **self.context(step), "inputs": inputs}
        return self.workspace.steps / f"{step.name}-{digest(identity)[:12]}", identity

    def _gpus(self, step: PlannedStep) -> list[str]:
        return self.gpus[: step.max_gpus]

    def _finished(
        self, step: PlannedStep, folder: Path, identity: dict[str, Any], note: Callable[[str], None]
    ) -> Result | None:
        record = store.read(folder)
        if record is None:
            reason = store.why_not_finished(folder, step.name, identity)
        elif record.get("cleaned"):
            if step.name not in self.wanted_again:
                return Result(folder, record, cached=True)
            reason = "a later step needs what `clean` freed"
        else:
            gone = self.lost_outputs(step, folder)
            if not gone:
                return Result(folder, record, cached=True)
            reason = f"its output '{gone[0]}' is gone"
        if cleaned := {s.step for s in step.inputs.values() if self.results[s.step].record.get("cleaned")}:
            self.wanted_again |= cleaned
            raise StartOver
        if reason:
            note(f"runs because {reason}")
        return None

    def _execute(self, step: PlannedStep, folder: Path, identity: dict[str, Any], sink: Sink) -> Result:
        """step.json is written last, so partial output is never taken for finished."""
        store.stop(folder)
        # Initial weights come out the same each time, so all that was trained from them stays valid.
        earlier = store.read(folder) if step.is_weights else None
        (folder / "step.json").unlink(missing_ok=True)
        if folder.exists():
            shutil.rmtree(folder)
        folder.mkdir()
        started = time.monotonic()
        log = folder / process.LOG
        try:
            facts = self._score(step) if step.spec.score else self._launch(step, folder, log, sink)
        except (UserError, OSError) as error:
            full = " The disk is full: see `hfpl-patch clean`." * (shutil.disk_usage(folder).free < FULL_DISK)
            lines = log.read_text(errors="replace").splitlines() if log.exists() else []
            tail = "".join(f"\n  {line[:300]}" for line in lines[-LOG_TAIL:])
            raise UserError(f"step {step.name} failed: {error}{full}{tail}" + f"\nLog: {log}" * bool(lines)) from error
        record = {
            "name": step.name,
            "attempt": earlier["attempt"] if earlier else uuid.uuid4().hex,
            "seconds": round(time.monotonic() - started, 1),
            "gpus": len(self._gpus(step)),
            "bytes": store.size(folder),
            "hardware": {"host": socket.gethostname(), "machine": platform.machine(), "cpus": os.cpu_count()},
            **facts,
            "identity": identity,
        }
        store.write(folder, record)
        return Result(folder, record, cached=False)

    def _inputs(self, step: PlannedStep) -> dict[str, Path]:
        return {path: self.results[s.step].folder / "work" / s.output.path for path, s in step.inputs.items()}

    def _score(self, step: PlannedStep) -> dict[str, Any]:
        assert step.spec.score is not None
        (folder,), (source,) = self._inputs(step).values(), step.inputs.values()
        first, last, stride = step.spec.score.thresholds or (0, 0, 1)
        thresholds = np.arange(first, last + stride / 2, stride).round(6).tolist()
        ids = self.dataset.splits[step.spec.score.split]
        scores = evaluate(folder, self.dataset.masks, ids, self.dataset.classes, source.output.kind, thresholds)
        places = {"images": str(self.dataset.images), "masks": str(self.dataset.masks), "predictions": str(folder)}
        shown = {**places, "kind": source.output.kind, "ids": ids[:SHOWN]}
        return {"scores": {**scores, "split": step.spec.score.split}, "shown": shown}

    def _launch(self, step: PlannedStep, folder: Path, log: Path, sink: Sink) -> dict[str, Any]:
        checkout = self.checkouts[step.spec.repository or ""]
        if checkout.identity() != self.code[checkout.name]:
            raise UserError(f"{checkout.path} has changed since this run started. Repeat the command.")
        given = {GIVEN_WEIGHTS: self.weights[step.given_weights]} if step.given_weights else {}
        job = process.make_job(step, folder, checkout, self.dataset, self._inputs(step) | given, self._gpus(step))
        process.run(job, self.runtime, sink)
        return verify(step, job.cwd, log, self.dataset)
