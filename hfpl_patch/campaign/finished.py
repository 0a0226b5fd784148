"""Which steps of a graph are finished: the records of those that are, by key."""

import functools
from pathlib import Path

from hfpl_patch.campaign.step_graph import Graph
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest import Manifest
from hfpl_patch.pipeline.planning.identity import code_of, without_code
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.planning.table_runs import label
from hfpl_patch.pipeline.records import restoring, run_records, store
from hfpl_patch.pipeline.records.facts import Run, StepRecord
from hfpl_patch.pipeline.runs.runner import Runner
from hfpl_patch.upstream.checkout import Checkout
from hfpl_patch.upstream.code import Code

Finished = dict[str, StepRecord]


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


def recorded(graph: Graph, manifest: Manifest, workspace: Workspace, environment: dict[str, str]) -> Finished:
    """Decide by the run records, for a dry run. It reads neither the dataset nor the weights, and so trusts both."""
    read = functools.cache(store.read_or_warn)

    @functools.cache
    def checkout(name: str) -> Code | None:
        return Checkout(manifest, workspace, name).identity_after_apply()

    def still_holds(step: PlannedStep, folder: Path, attempts: dict[str, str]) -> bool:
        stored, code = read(folder), checkout(step.spec.repository) if step.spec.repository else None
        if stored is None or (step.spec.repository and code is None):
            return False
        inputs = {path: attempts.get(source.step) for path, source in step.inputs.items()}
        if not without_code({**step.definition, "inputs": inputs}).items() <= without_code(stored.identity).items():
            return False
        return code_of(step, code).made(stored.identity, folder / store.RECORD)

    ours = {_identify(plan.request): index for index, plan in enumerate(graph.plans)}
    found: Finished = {}
    for run in run_records.read_all(workspace.runs):
        index = ours.get(_identify(run.request))
        if index is None or not _ran_in(run, environment) or not _has_its_photos(run, graph.plans[index]):
            continue
        folders = {step.name: step.folder for step in run.steps}
        known_as = {step.name: step.attempt for step in run.steps}
        attempts: dict[str, str] = {}
        for step in graph.plans[index].steps:
            folder = folders.get(step.name)
            if folder and still_holds(step, folder, attempts) and (stored := read(folder)):
                is_the_same = restoring.follows_from_its_inputs(step)
                attempts[step.name] = (is_the_same and known_as[step.name]) or stored.attempt
                found[graph.keys[index][step.name]] = stored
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
