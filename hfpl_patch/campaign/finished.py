"""Which steps of a graph are finished: the records of those that are, by key."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hfpl_patch.campaign.step_graph import Graph
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest import Manifest
from hfpl_patch.pipeline.planning.identity import CONTEXT_KEYS
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.planning.table_runs import label
from hfpl_patch.pipeline.records import run_records, store
from hfpl_patch.pipeline.records.facts import Run, StepRecord
from hfpl_patch.pipeline.records.history import History
from hfpl_patch.pipeline.runs.lookup import Lookup
from hfpl_patch.pipeline.runs.runner import Runner
from hfpl_patch.upstream.checkout import Checkout
from hfpl_patch.upstream.code import Code

Finished = dict[str, StepRecord]
Reader = Callable[[Path], StepRecord | None]


def verified(graph: Graph, runners: list[Runner]) -> Finished:
    """Decide as `run` would: by each step's whole identity, and with its outputs in place."""
    found: Finished = {}
    lacking = set()
    for plan, keys, runner in zip(graph.plans, graph.keys, runners, strict=True):
        runner.survey(plan.steps)
        found |= {keys[name]: result.record for name, result in runner.results.items()}
        lacking |= {key for name, key in keys.items() if name not in runner.results}
        runner.results = {}
    return {key: record for key, record in found.items() if key not in lacking}


class _Remembered(Lookup):
    """Takes the data, the weights and the machine of each step to be what they were in an earlier run."""

    def __init__(self, run: Run, history: History, code: dict[str, Code], read: Reader) -> None:
        self.workspace, self._history, self.code, self._read_once = history.workspace, history, code, read
        self.known_as = {step.folder.name: step.attempt for step in run.steps if step.folder and step.attempt}
        self.earlier = {step.name: record for step in run.steps if step.folder and (record := read(step.folder))}

    @property
    def history(self) -> History:
        return self._history

    def knows(self, step: PlannedStep) -> bool:
        return step.name in self.earlier and (step.spec.repository is None or step.spec.repository in self.code)

    def context(self, step: PlannedStep) -> dict[str, Any]:
        then = self.earlier[step.name].identity
        return {key: then[key] for key in CONTEXT_KEYS if key in then} | {"code": self.code_of(step).to_json()}

    def _read(self, folder: Path, identity: dict[str, Any]) -> StepRecord | None:
        return self._read_once(folder)  # a dry run mends nothing


def recorded(graph: Graph, manifest: Manifest, workspace: Workspace, environment: dict[str, str]) -> Finished:
    """Decide by the run records, for a dry run. It reads neither the dataset nor the weights, and so trusts both."""
    read, history = functools.cache(store.read_or_warn), History(workspace)

    @functools.cache
    def checkout(name: str) -> Code | None:
        return Checkout(manifest, workspace, name).identity_after_apply()

    ours = {_identify(plan.request): index for index, plan in enumerate(graph.plans)}
    found: Finished = {}
    for run in run_records.read_all(workspace.runs):
        index = ours.get(_identify(run.request))
        if index is None or not _ran_in(run, environment) or not _has_its_photos(run, graph.plans[index]):
            continue
        steps = graph.plans[index].steps
        names = {step.spec.repository for step in steps if step.spec.repository}
        lookup = _Remembered(run, history, {name: code for name in names if (code := checkout(name))}, read)
        lookup.recall([step for step in steps if lookup.knows(step)])
        found |= {graph.keys[index][name]: result.record for name, result in lookup.results.items()}
    return found


def _ran_in(run: Run, environment: dict[str, str]) -> bool:
    if ("image" in environment) != ("image" in run.environment):
        return False
    return all(run.environment.get(key, value) == value for key, value in environment.items())


def _has_its_photos(run: Run, plan: Plan) -> bool:
    """Tell the runs on one custom dataset from those on another, as far as a dry run can."""
    if run.custom is None:
        return True
    has_as_many = bool(run.request.prefix) or run.images["train_aug"] == plan.outline.photos
    return has_as_many and tuple(run.class_names) == plan.outline.class_names


def _identify(request: Request) -> tuple[str, str, bool, bool]:
    return label(request), request.prefix, request.subset, request.test
