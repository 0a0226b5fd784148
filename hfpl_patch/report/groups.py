"""Sorts run records into the rows of the paper's tables."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ..campaign import progress, tables
from ..files import digest
from ..manifest import Manifest
from ..manifest.model import Published
from ..pipeline import record
from ..pipeline.settings import Request, resolve
from ..workspace import Workspace

LOSSES = ("none", "isl", "fsl", "both")
KINDS = ("Results", "Subset runs", "Smoke runs")
Run = dict[str, Any]


@dataclass
class Variant:
    """One pipeline with one choice of losses. `runs` holds the latest record of each seed."""

    published: Published | None = None
    runs: dict[int, Run] = field(default_factory=dict)

    def scores(self, step: str) -> list[dict[str, Any]]:
        return [s["scores"] for run in self.runs.values() for s in run["steps"] if s["name"] == step and "scores" in s]

    def mean(self, step: str, key: str) -> float:
        return statistics.mean(scores[key] for scores in self.scores(step))


@dataclass
class Group:
    """The variants that differ only in their losses and seeds, and so may be compared."""

    title: str
    kind: str
    family: tuple[object, ...]  # the same for groups that differ in `changes` alone
    changes: dict[str, Any]  # settings given with --set
    variants: dict[str, Variant] = field(default_factory=lambda: {losses: Variant() for losses in LOSSES})

    def last_score(self) -> str | None:
        """The latest stage that was scored for every variant that has scores at all."""
        for step in ("score-final", "score-pseudo-labels", "score-cams"):
            scored = [bool(v.scores(step)) for v in self.variants.values() if v.scores("score-cams")]
            if scored and all(scored):
                return step
        return None


def collect(workspace: Workspace, manifest: Manifest | None) -> list[Group]:
    """With a manifest, all that has a published score has a group, even without runs."""
    groups: dict[str, Group] = {}
    datasets: dict[str, list[Any]] = {}

    def group_of(request: Request, changes: dict[str, Any], stack: str | None = None, data: Any = None) -> Group:
        kind = KINDS[2] if request.smoke else KINDS[1] if request.subset else KINDS[0]
        family = (kind, request.baseline, request.backbone, request.dataset, request.split, stack == "paper")
        # Runs on different images never share a mean.
        seen = datasets.setdefault(digest([family, changes]), [])
        seen += [] if data is None or data in seen else [data]
        number = 0 if data is None else seen.index(data)
        title = ", ".join(
            [
                f"{request.baseline} {request.backbone}",
                request.dataset,
                *(f"{key}={value}" for key, value in sorted(request.overrides.items())),
                *[f"on {request.split}"] * (request.split != "val"),
                *["paper stack"] * (stack == "paper"),
            ]
        )
        group = Group(title + f" (data {number + 1})" * bool(number), kind, (*family, number), changes)
        return groups.setdefault(digest([group.family, changes]), group)

    for request, changes, published in _published(manifest) if manifest else ():
        group_of(request, changes).variants[request.losses].published = published
    waiting = progress.run_states(progress.of_all(workspace))
    for run in (run for run in record.read_all(workspace.runs) if not run["test"]):
        request, values = record.request(run), {key: entry["value"] for key, entry in run["settings"].items()}
        changes = {key: values.get(key, text) for key, text in request.overrides.items()}
        stack = run["environment"].get("stack")
        variant = group_of(request, changes, stack, run["data"]).variants[run["losses"]]
        if stack == "paper":
            variant.published = group_of(request, changes).variants[run["losses"]].published
        earlier = variant.runs.get(run["seed"])
        if earlier is None or _rank(run) > _rank(earlier):
            variant.runs[run["seed"]] = {**run, "state": waiting.get(run["name"]) or record.state(run, workspace)}
    return list(groups.values())


def _published(manifest: Manifest) -> Iterator[tuple[Request, dict[str, Any], Published]]:
    for name, baseline in manifest.baselines.items():
        for pipeline in baseline.pipelines:
            for losses, published in pipeline.published.items():
                yield Request(name, pipeline.dataset, pipeline.backbone, losses), {}, published
    for entry in tables.entries(manifest, "all", tables.Selection(seeds=1)):
        request = entry.request
        if entry.published:
            settings = resolve(
                manifest.settings(manifest.pipeline(request.baseline, request.dataset, request.backbone)), request
            )
            yield request, {key: settings[key].value for key in request.overrides}, entry.published


def _rank(run: Run) -> tuple[bool, str]:
    return record.is_finished(run), run["saved"]
