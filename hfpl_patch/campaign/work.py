"""What a campaign's jobs do. All that needs the network or the whole dataset is done before, and passed in a pickle."""

import contextlib
import dataclasses
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from ..errors import UserError
from ..files import write_atomic
from ..manifest import Manifest
from ..pipeline import record
from ..pipeline.runner import Runner, StartOver
from ..workspace import Workspace
from . import ledger
from .graph import Graph


@dataclass
class Work:
    manifest: Manifest
    workspace: Workspace
    graph: Graph
    runners: list[Runner]
    todo: list[str]
    cleaned: set[str]  # steps of `todo` that are finished, but whose outputs must be made again

    def save(self, campaign: str) -> Path:
        """Under a new name, as jobs of an earlier submission may still be queued."""
        path = self.workspace.campaigns / campaign / f"work-{uuid.uuid4().hex[:12]}.pickle"
        write_atomic(path, pickle.dumps(self))
        return path

    @staticmethod
    def load(path: Path) -> "Work":
        return pickle.loads(path.read_bytes())

    def run(self, key: str, gpus: Callable[[Runner], list[str]]) -> bool:
        """Run one step, on the GPUs that `gpus` gives if it takes any. Returns whether it succeeded."""
        node = self.graph.nodes[key]
        ledger.set_outcome(self.workspace, key, "running")
        try:
            self._run(key, gpus)
        except (UserError, OSError) as error:
            print(f"error: {error}", file=sys.stderr, flush=True)
            with contextlib.suppress(OSError):  # on a full disk, the log has said more
                ledger.set_outcome(self.workspace, key, "failed", error=str(error))
                self.save_records(node.runs)
            return False
        self.save_records(node.runs)
        ledger.set_outcome(self.workspace, key, "done")
        return True

    def _run(self, key: str, gpus: Callable[[Runner], list[str]]) -> None:
        node = self.graph.nodes[key]
        plan, runner = self.graph.plans[node.runs[0]], self.runners[node.runs[0]]
        runner = dataclasses.replace(runner, wanted_again={node.step.name} if key in self.cleaned else set())
        if node.gpus(len(runner.gpus)):
            runner.gpus = gpus(runner)
        runner.recall(plan.steps)
        try:
            if any(source.step not in runner.results for source in node.step.inputs.values()):
                raise StartOver
            runner.run(node.step, _echo, print)
        except StartOver:
            raise UserError(
                f"an input of {node.step.name} was cleaned or changed after the submission. Repeat the command."
            ) from None

    def save_records(self, runs: Iterable[int] | None = None) -> list[dict[str, Any]]:
        """Bring run records up to date, by default all. Jobs of one run may end together, hence the lock."""
        records, todo = [], set(self.todo)
        self.workspace.campaigns.mkdir(parents=True, exist_ok=True)
        with FileLock(self.workspace.campaigns / ".records.lock"):
            for index in range(len(self.runners)) if runs is None else runs:
                plan, keys, runner = (
                    self.graph.plans[index],
                    self.graph.keys[index],
                    dataclasses.replace(self.runners[index]),
                )
                runner.recall(plan.steps)
                for name, result in runner.results.items():
                    runner.results[name] = dataclasses.replace(result, cached=keys[name] not in todo)
                unfinished = (name for name in keys if name not in runner.results)
                failed = (
                    name for name in unfinished if ledger.outcome(self.workspace, keys[name])["state"] == "failed"
                )
                description = record.describe(plan, runner, next(failed, None))
                records.append({**description, "record": str(record.save(self.workspace.runs, description))})
        return records

    def report(self) -> Path:
        from ..report import groups, page

        self.save_records()
        return page.write(groups.collect(self.workspace, self.manifest), self.workspace.report)


def _echo(chunk: bytes) -> None:
    sys.stdout.buffer.write(chunk)
    sys.stdout.flush()
