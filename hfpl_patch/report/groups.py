"""Sorts run records into the rows of the paper's tables."""

import statistics
from dataclasses import dataclass, field
from typing import Any

from ..manifest import Manifest
from ..manifest.model import Published
from ..pipeline import record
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
    variants: dict[str, Variant] = field(default_factory=lambda: {losses: Variant() for losses in LOSSES})

    def last_score(self) -> str | None:
        """The latest stage that was scored for every variant that has scores at all."""
        for step in ("score-final", "score-pseudo-labels", "score-cams"):
            scored = [bool(v.scores(step)) for v in self.variants.values() if v.scores("score-cams")]
            if scored and all(scored):
                return step
        return None


def collect(workspace: Workspace, manifest: Manifest | None) -> list[Group]:
    """With a manifest, each of its pipelines has a group, even without runs."""
    groups: dict[tuple[str, ...], Group] = {}
    for name, baseline in manifest.baselines.items() if manifest else ():
        for pipeline in baseline.pipelines:
            group = Group(f"{name} {pipeline.backbone}, {pipeline.dataset}", KINDS[0])
            for losses, published in pipeline.published.items():
                group.variants[losses].published = published
            groups[group.kind, group.title] = group
    datasets: dict[tuple[str, str], list[Any]] = {}
    for run in (run for run in record.read_all(workspace.runs) if not run["test"]):
        kind = KINDS[2] if run["smoke"] else KINDS[1] if run["subset"] else KINDS[0]
        changes = "".join(f", {key}={value}" for key, value in sorted(run["overrides"].items()))
        title = f"{run['baseline']} {run['backbone']}, {run['dataset']}{changes}"
        # Runs on different images never share a mean.
        seen = datasets.setdefault((kind, title), [])
        seen += [] if run["data"] in seen else [run["data"]]
        title += f" (data {seen.index(run['data']) + 1})" * (run["data"] != seen[0])
        variant = groups.setdefault((kind, title), Group(title, kind)).variants[run["losses"]]
        earlier = variant.runs.get(run["seed"])
        if earlier is None or _rank(run) > _rank(earlier):
            variant.runs[run["seed"]] = {**run, "state": record.state(run, workspace)}
    return list(groups.values())


def _rank(run: Run) -> tuple[bool, str]:
    return record.is_finished(run), run["saved"]
