"""Which steps of a graph are finished: the records of those that are, by key."""

import functools
from pathlib import Path
from typing import Any

from ..manifest import Manifest
from ..pipeline import record, store
from ..pipeline.runner import Runner
from ..pipeline.settings import Request
from ..upstream.checkout import Checkout
from ..workspace import Workspace
from .graph import Graph
from .tables import label

Finished = dict[str, dict[str, Any]]


def verified(graph: Graph, runners: list[Runner]) -> Finished:
    """As `run` would decide: by each step's whole identity, and with its outputs in place."""
    found: Finished = {}
    seen = set()
    for plan, keys, runner in zip(graph.plans, graph.keys, runners, strict=True):
        runner.recall(plan.steps)
        for step in (step for step in plan.steps if step.name in runner.results and keys[step.name] not in seen):
            result = runner.results[step.name]
            seen.add(keys[step.name])
            if result.record.get("cleaned") or not runner.lost_outputs(step, result.folder):
                found[keys[step.name]] = result.record
        runner.results = {}
    return found


def recorded(graph: Graph, manifest: Manifest, workspace: Workspace, environment: dict[str, str]) -> Finished:
    """By the run records, for a dry run. It reads neither the dataset nor the weights, and so trusts both."""

    @functools.cache
    def code(name: str) -> str | None:
        checkout = Checkout(manifest, workspace, name)
        return checkout.identity() if checkout.status() == "applied" else None

    read = functools.cache(lambda folder: store.read(workspace.steps / Path(folder).name))
    ours = {_identify(plan.request): index for index, plan in enumerate(graph.plans)}
    found: Finished = {}
    for run in record.read_all(workspace.runs):
        index = ours.get(_identify(record.request(run)))
        same = all(run["environment"].get(key, value) == value for key, value in environment.items())
        if index is None or not same or ("image" in environment) != ("image" in run["environment"]):
            continue
        folders = {step["name"]: step["folder"] for step in run["steps"] if "folder" in step}
        attempts: dict[str, str] = {}
        for step in (step for step in graph.plans[index].steps if step.name in folders):
            expected = {
                **step.definition,
                "code": code(step.spec.repository) if step.spec.repository else None,
                "inputs": {path: attempts.get(source.step) for path, source in step.inputs.items()},
            }
            stored = read(folders[step.name])
            if stored and expected.items() <= stored["identity"].items():
                attempts[step.name] = stored["attempt"]
                found[graph.keys[index][step.name]] = stored
    return found


def _identify(request: Request) -> tuple[str, bool, bool, bool]:
    return label(request), request.smoke, request.subset, request.test
