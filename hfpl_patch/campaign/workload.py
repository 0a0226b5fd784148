"""What a campaign's jobs do. All that needs the network or the whole dataset is done before, and passed in a pickle."""

import contextlib
import dataclasses
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from hfpl_patch.campaign import outcomes
from hfpl_patch.campaign.budget import Budget
from hfpl_patch.campaign.keeping import Freeing
from hfpl_patch.campaign.step_graph import Graph, Node
from hfpl_patch.core.errors import UserError, raise_all, warn
from hfpl_patch.core.files import write_atomic
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest import Manifest
from hfpl_patch.pipeline.checks.placement import smallest_memory
from hfpl_patch.pipeline.events import Event, Note, Output
from hfpl_patch.pipeline.planning import capacity
from hfpl_patch.pipeline.records import run_records
from hfpl_patch.pipeline.records.facts import Run
from hfpl_patch.pipeline.runs import describing
from hfpl_patch.pipeline.runs.loop import execute
from hfpl_patch.pipeline.runs.runner import Runner
from hfpl_patch.runtimes import nvidia

WriteReport = Callable[[], Path]  # it is pickled, and called by the campaign's last job


@dataclass
class Work:
    name: str  # of the campaign
    manifest: Manifest
    workspace: Workspace
    graph: Graph
    runners: list[Runner]
    todo: list[str]
    cleaned: set[str]  # steps of `todo` that are finished, but whose outputs must be made again
    budget: Budget
    write_report: WriteReport | None = None
    todo_by_run: list[list[str]] = dataclasses.field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.todo_by_run:
            self.todo_by_run = [[key for key in keys.values() if key in self.todo] for keys in self.graph.keys]

    def save(self, campaign: str | None = None) -> Path:
        """Pickle this under a new name, as jobs of an earlier submission may still be queued."""
        path = self.workspace.campaigns / (campaign or self.name) / f"work-{uuid.uuid4().hex[:12]}.pickle"
        write_atomic(path, pickle.dumps(self))
        return path

    @staticmethod
    def load(path: Path) -> "Work":
        return pickle.loads(path.read_bytes())

    def run(self, key: str, gpus: Callable[[Runner], list[str]], jobs_at_once: int = 1) -> bool:
        """Run one step, on the GPUs that `gpus` gives if it takes any. Returns whether it succeeded."""
        outcomes.set_outcome(self.workspace, key, "running")
        try:
            self._run(key, gpus, jobs_at_once)
        except (UserError, OSError) as error:
            print(f"error: {error}", file=sys.stderr, flush=True)
            with contextlib.suppress(OSError, UserError):  # on a full disk, the log has said more
                outcomes.set_outcome(self.workspace, key, "failed", error=str(error))
                self.save_records(self.graph.nodes[key].runs)
            return False
        outcomes.set_outcome(self.workspace, key, "done")
        self._free_after([key])
        return True

    def recalled(self, run: int) -> Runner:
        """A new runner for one of the runs, with the steps that have finished by now."""
        runner = dataclasses.replace(self.runners[run], wanted_again=set())
        if self.todo_by_run[run]:
            runner.survey(self.graph.plans[run].steps)
        else:  # it was whole at the submission, and looking at all outputs takes time
            runner.recall(self.graph.plans[run].steps)
        return runner

    def _runs_waiting_for(self, key: str) -> list[int]:
        return [run for run in self.graph.nodes[key].runs if key in self.todo_by_run[run]]

    def progress(self, key: str) -> str:
        """A text that changes whenever an unfinished step has saved more of its work."""
        node = self.graph.nodes[key]
        runner = self.recalled(self._runs_waiting_for(key)[0])
        has_inputs = all(source.step in runner.results for source in node.step.inputs.values())
        return runner.progress(node.step) if has_inputs else ""

    def _free_after(self, keys: list[str]) -> None:
        if self.budget.keep != "results":
            return
        try:
            Freeing(self).after(keys)
        except (UserError, OSError) as error:  # the steps have succeeded, and the campaign's end tries once more
            warn(f"some intermediate files were not deleted: {error}")

    def _run(self, key: str, gpus: Callable[[Runner], list[str]], jobs_at_once: int) -> None:
        node = self.graph.nodes[key]
        for run in self._runs_waiting_for(key):  # as a rule, it then is done for all after the first
            plan, runner = self.graph.plans[run], dataclasses.replace(self.runners[run], jobs_at_once=jobs_at_once)
            if node.step.name not in runner.survey(plan.steps):
                continue
            if node.gpus(len(runner.gpus)):
                runner.gpus = gpus(runner)
                runner.card_gb = smallest_memory(nvidia.cards(runner.gpus))
                self._check_capacity(node, runner)
            execute(plan, runner, _print, only=node.step, save=lambda failed: self.save_records(node.runs)[0])

    def _check_capacity(self, node: Node, runner: Runner) -> None:
        """Hold all steps of the node's runs against this machine. On a cluster, nothing before a job can see it."""
        keys = {key for index in node.runs for key in self.graph.keys[index].values()} & set(self.todo)
        left = [self.graph.nodes[key] for key in sorted(keys) if outcomes.outcome(self.workspace, key).state != "done"]
        problems = capacity.too_few_open_files([other.step for other in left], runner.runtime)
        problems += capacity.without_bfloat16([node.step], runner.environment, nvidia.cards(runner.gpus))
        if runner.machine.check_memory:
            for other in left:
                count = len(runner.gpus) if other is node else other.gpus(len(self.runners[0].gpus))
                problems += capacity.too_large(other.step, runner.card_gb, gpus=count)
        raise_all(list(dict.fromkeys(problems)))

    def save_records(self, runs: Iterable[int] | None = None) -> list[Run]:
        """Bring the records of runs up to date, by default all. Jobs of one run may end together, hence the lock."""
        self.workspace.campaigns.mkdir(parents=True, exist_ok=True)
        with FileLock(self.workspace.campaigns / ".records.lock"):
            return [self._save_record(index) for index in (range(len(self.runners)) if runs is None else runs)]

    def _save_record(self, index: int) -> Run:
        plan, keys, runner = self.graph.plans[index], self.graph.keys[index], self.recalled(index)
        for name, result in runner.results.items():
            runner.results[name] = dataclasses.replace(result, cached=keys[name] not in self.todo_by_run[index])
        unfinished = (name for name in keys if name not in runner.results or name in runner.wanted_again)
        failed = (name for name in unfinished if outcomes.outcome(self.workspace, keys[name]).state == "failed")
        return run_records.save(self.workspace.runs, describing.describe(plan, runner, failed=next(failed, None)))

    def report(self) -> Path | None:
        """End the campaign: update every record, and write the report."""
        # A job may have been killed between its step and the freeing.
        self._free_after([key for key in self.todo if outcomes.outcome(self.workspace, key).state == "done"])
        self.save_records()
        return self.write_report() if self.write_report else None


def _print(event: Event) -> None:
    """Write a job's log, as far as there is room for it."""
    with contextlib.suppress(OSError):
        if isinstance(event, Output):
            sys.stdout.buffer.write(event.chunk)
            sys.stdout.flush()
        elif isinstance(event, Note):
            print(event.text, flush=True)
