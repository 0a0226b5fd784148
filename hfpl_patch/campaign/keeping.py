"""Frees a campaign's intermediates as its steps finish, for `--keep results`."""

import contextlib
import dataclasses
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Protocol

from hfpl_patch.campaign import outcomes
from hfpl_patch.campaign.step_graph import Graph
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.runs.finder import Result
from hfpl_patch.pipeline.runs.runner import Runner
from hfpl_patch.pipeline.space import freeing
from hfpl_patch.pipeline.space.folder_use import Usage
from hfpl_patch.pipeline.steps.score import shown_ids
from hfpl_patch.pipeline.steps.verify import file_name

LOCK_SECONDS = 5  # another job may be looking at the step, or freeing another of its outputs


class Submitted(Protocol):
    """What freeing needs to know of a campaign."""

    name: str
    workspace: Workspace
    graph: Graph
    runners: list[Runner]
    todo: list[str]

    def recalled(self, run: int) -> Runner: ...


@dataclasses.dataclass
class Freeing:
    work: Submitted
    _results: dict[int, dict[str, Result]] = dataclasses.field(default_factory=dict)  # by the number of the run

    def after(self, keys: Iterable[str]) -> None:
        """Free the scratch of these finished steps, and what they made or read if nobody is left to read it."""
        nodes = self.work.graph.nodes
        touched = dict.fromkeys(other for key in keys for other in (*nodes[key].inputs, key))
        for key in touched:
            if nodes[key].step.outputs and (result := self._result(key)):
                self._free(key, result)

    def _free(self, key: str, result: Result) -> None:
        step, folder = self.work.graph.nodes[key].step, result.folder
        with contextlib.suppress(TimeoutError), store.lock(folder).acquire(timeout=LOCK_SECONDS):
            record = store.read(folder)
            if record is None:
                return
            spent = [name for name in freeing.freeable(folder, record) if self._is_spent(key, name)]
            if spent and (step.is_weights or self._is_wanted_elsewhere(key, folder)):
                spent = []
            shown = {
                folder / "work" / output.path / file
                for name, output in step.outputs.items()
                for file in self._shown_files(key, name)
            }
            freeing.free(folder, record, spent, spare=shown)

    def _result(self, key: str) -> Result | None:
        node = self.work.graph.nodes[key]
        run = node.runs[0]
        if run not in self._results:
            self._results[run] = self.work.recalled(run).results
        return self._results[run].get(node.step.name)

    def _readers(self, key: str, name: str) -> list[str]:
        return [other for other, node in self.work.graph.nodes.items() if name in node.reads.get(key, ())]

    def _is_spent(self, key: str, name: str) -> bool:
        readers = self._readers(key, name)
        return all(reader not in self.work.todo or self._is_done(reader) for reader in readers)

    def _is_done(self, key: str) -> bool:
        return outcomes.outcome(self.work.workspace, key).state == "done"

    def _shown_files(self, key: str, name: str) -> list[str]:
        """The files of an output that the report's gallery may show."""
        graph = self.work.graph
        output, dataset = graph.nodes[key].step.outputs[name], self.work.runners[graph.nodes[key].runs[0]].dataset
        scores = filter(None, (graph.nodes[reader].step.spec.score for reader in self._readers(key, name)))
        return [file_name(output, photo) for score in scores for photo in shown_ids(dataset, score.split)]

    def _is_wanted_elsewhere(self, key: str, folder: Path) -> bool:
        for other in outcomes.read_all(self.work.workspace):
            if other.name != self.work.name and not other.cancelled:
                readers = (reader for reader, inputs in other.todo.items() if key in inputs)
                if not all(map(self._is_done, readers)):
                    return True
        return any(run.can_go_on for run in self._other_runs.of(folder))

    @cached_property
    def _other_runs(self) -> Usage:
        campaign = outcomes.read(self.work.workspace, self.work.name)
        own = [run.record for run in campaign.runs] if campaign else []
        return Usage(self.work.workspace, ignored=frozenset(own))
