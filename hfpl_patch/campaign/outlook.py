"""What each pipeline of a campaign still needs: files, disk and time. A dry run shows it."""

from collections.abc import Collection
from typing import Literal

from hfpl_patch.campaign.step_graph import Graph, Node
from hfpl_patch.core.stored import Record
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest import Manifest
from hfpl_patch.pipeline.checks.weight_sources import source_of
from hfpl_patch.pipeline.planning.plan import Plan
from hfpl_patch.pipeline.records import run_records
from hfpl_patch.pipeline.records.facts import Projection, Run


class Outlook(Record):
    """The unfinished steps of one pipeline. A step that two pipelines share counts for the first."""

    pipeline: str
    runs: int
    steps: int
    disk_gb: float  # if nothing is deleted on the way
    hours: float  # with one step after another
    gpu_hours: float
    hours_from: Literal["trial", "upper limit"]  # the latter if a step has only the hours that a job reserves for it
    missing: dict[str, str]  # what to do, by the name of the weights or the dataset


def of(
    manifest: Manifest, workspace: Workspace, graph: Graph, todo: list[str], *, given: Collection[str], has_gpus: bool
) -> list[Outlook]:
    """`given` are the datasets for which the user has named a folder."""
    trials = sorted((run for run in run_records.read_all(workspace.runs) if run.trial), key=lambda run: run.saved)
    titles = [f"{plan.request.baseline} {plan.pipeline.backbone} {plan.request.dataset}" for plan in graph.plans]
    found = []
    for title in dict.fromkeys(titles):
        own = [index for index, other in enumerate(titles) if other == title]
        nodes = [graph.nodes[key] for key in todo if graph.nodes[key].runs[0] in own]
        needed = [graph.nodes[key] for key in todo if not set(graph.nodes[key].runs).isdisjoint(own)]
        measured = [_projection(node, graph.plans[node.runs[0]], title, trials) for node in nodes]
        times = [
            (trial.hours, trial.gpus) if trial else (node.resources.hours, node.gpus(node.resources.gpus) * has_gpus)
            for node, trial in zip(nodes, measured, strict=True)
        ]
        found.append(
            Outlook(
                pipeline=title,
                runs=len(own),
                steps=len(nodes),
                disk_gb=round(sum(node.disk.total for node in nodes), 1),
                hours=round(sum(hours for hours, _ in times), 1),
                gpu_hours=round(sum(hours * gpus for hours, gpus in times), 1),
                hours_from="trial" if measured and all(measured) else "upper limit",
                missing=_missing(manifest, workspace, graph.plans[own[0]], needed, given),
            )
        )
    return found


def _projection(node: Node, plan: Plan, title: str, trials: list[Run]) -> Projection | None:
    """From the latest trial of this pipeline that had the same --set."""
    if plan.request.prefix:  # a trial projects the full run
        return None
    alike = (run for run in reversed(trials) if run.pipeline == title and run.overrides == plan.request.overrides)
    return next((step for run in alike for step in run.projections if step.step == node.step.name), None)


def _missing(
    manifest: Manifest, workspace: Workspace, plan: Plan, nodes: list[Node], given: Collection[str]
) -> dict[str, str]:
    missing, dataset = {}, plan.request.dataset
    if nodes and dataset not in given and not (workspace.datasets / dataset).is_dir():
        lists = manifest.lists_of(plan.pipeline)
        can_download = f", or run `hfpl-patch data download {dataset}`" if lists and lists.archives else ""
        missing[dataset] = f"Give the dataset's folder{can_download}."
    for name in filter(None, (node.step.given_weights for node in nodes)):
        source = source_of(workspace, name, manifest.weights[name], plan.request.weights.get(name))
        if source.locate() is None and not source.is_fetched_by_runs:
            missing[name] = source.advice
    return missing
