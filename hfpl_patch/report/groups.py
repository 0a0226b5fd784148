"""Sorts run records into the rows of the paper's tables."""

import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath

from hfpl_patch.core.files import digest
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.model import Published, Value
from hfpl_patch.pipeline.planning import table_runs
from hfpl_patch.pipeline.planning.settings import Request, resolve
from hfpl_patch.pipeline.records import initial_weights, run_records
from hfpl_patch.pipeline.records.facts import InitialWeights, Run
from hfpl_patch.runtimes.stacks import MODERN
from hfpl_patch.scoring.scores import Scores

LOSSES = ("none", "isl", "fsl", "both")
NAMES = {"none": "baseline", "isl": "ISL", "fsl": "FSL", "both": "ISL + FSL"}
KINDS = RESULTS, SUBSET_RUNS, SMOKE_RUNS = ("Results", "Subset runs", "Smoke runs")
STAGES = {"score-final": "Final segmentation", "score-pseudo-labels": "Pseudo-labels", "score-cams": "CAMs"}
Changes = dict[str, Value]  # settings that were given with --set


@dataclass
class Variant:
    """One pipeline with one choice of losses. `runs` holds the best record of each seed, and `states` its state."""

    published: Published | None = None
    runs: dict[int, Run] = field(default_factory=dict)
    states: dict[int, str] = field(default_factory=dict)

    def add(self, run: Run, state: str) -> None:
        """Keep a run, unless its seed has one that is finished while it is not, or else one that is newer."""
        earlier = self.runs.get(run.seed)
        if earlier is None or (run.is_finished, run.saved) > (earlier.is_finished, earlier.saved):
            self.runs[run.seed], self.states[run.seed] = run, state

    def scores(self, step: str) -> list[Scores]:
        return list(filter(None, (run.scores_of(step) for run in self.runs.values())))

    def mean(self, step: str, key: str) -> float:
        return statistics.mean(scores.headline[key] for scores in self.scores(step))


@dataclass
class Group:
    """The variants that differ only in their losses and seeds, and so may be compared."""

    title: str
    kind: str
    family: tuple[object, ...]  # the same for groups that differ in `changes` alone
    changes: Changes
    variants: dict[str, Variant] = field(default_factory=lambda: {losses: Variant() for losses in LOSSES})

    @property
    def runs(self) -> list[Run]:
        return [run for variant in self.variants.values() for run in variant.runs.values()]

    def last_score(self) -> str | None:
        """The latest stage that was scored for every variant that has scores at all."""
        for step in STAGES:
            scored = [bool(v.scores(step)) for v in self.variants.values() if any(map(v.scores, STAGES))]
            if scored and all(scored):
                return step
        return None


@dataclass
class _Groups:
    by_key: dict[str, Group] = field(default_factory=dict)
    datasets: dict[str, list[dict[str, str]]] = field(default_factory=dict)  # those seen for each family and changes

    def of(
        self,
        request: Request,
        changes: Changes,
        *,
        stack: str,
        data: dict[str, str] | None,
        weights: Mapping[str, InitialWeights] | None = None,
    ) -> Group:
        """Find or make the group of a run. Runs on different images never share one; None stands for the first.

        `weights` are those that are not the baseline's own.
        """
        kind = SMOKE_RUNS if request.smoke else SUBSET_RUNS if request.subset else RESULTS
        family: tuple[object, ...]
        family = (kind, request.baseline, request.backbone, request.dataset, request.split, stack, request.start_from)
        family += ({name: entry.sha256 for name, entry in (weights or {}).items()},)
        seen = self.datasets.setdefault(digest([family, changes]), [])
        if data is not None and data not in seen:
            seen.append(data)
        number = 0 if data is None else seen.index(data)

        parts = [f"{request.baseline} {request.backbone}", request.dataset]
        parts += [f"{key}={value}" for key, value in sorted(request.overrides.items())]
        if request.split != "val":
            parts.append(f"on {request.split}")
        parts += [f"from given {name} ({PurePath(path).name})" for name, path in request.start_from.items()]
        parts += [f"{name}={entry.short_name}" for name, entry in (weights or {}).items()]
        if stack != MODERN.name:
            parts.append(f"{stack} stack")
        title = ", ".join(parts)
        if number:
            title += f" (data {number + 1})"
        group = Group(title=title, kind=kind, family=(*family, number), changes=changes)
        return self.by_key.setdefault(digest([group.family, changes]), group)


def arrange(runs: list[Run], states: Mapping[str, str], manifest: Manifest | None) -> list[Group]:
    """Group the runs; `states` has the state of each by its name. Trials and runs on the test split have no place.

    With a manifest, all that has a published score gets a group, even without runs.
    """
    groups = _Groups()
    if manifest:
        for request, changes, published in _published(manifest):
            groups.of(request, changes, stack=MODERN.name, data=None).variants[request.losses].published = published
    for run in runs:
        if run.test or run.trial:
            continue
        changes = {key: run.settings[key].value if key in run.settings else text for key, text in run.overrides.items()}
        stack = run.environment.get("stack", MODERN.name)
        others = initial_weights.others(initial_weights.of_run(run, manifest))
        variant = groups.of(run.request, changes, stack=stack, data=run.data, weights=others).variants[run.losses]
        if stack != MODERN.name and not others:
            usual = groups.of(run.request, changes, stack=MODERN.name, data=None)
            variant.published = usual.variants[run.losses].published
        variant.add(run, states[run.name])
    return list(groups.by_key.values())


def collect(workspace: Workspace, manifest: Manifest | None) -> list[Group]:
    """`arrange` a workspace's runs, each in the state that its own record shows."""
    runs = run_records.read_all(workspace.runs)
    return arrange(runs, {run.name: run_records.state(run, workspace) for run in runs}, manifest)


def _published(manifest: Manifest) -> Iterator[tuple[Request, Changes, Published]]:
    for name, baseline in manifest.baselines.items():
        for pipeline in baseline.pipelines:
            for losses, published in pipeline.published.items():
                yield Request(name, dataset=pipeline.dataset, backbone=pipeline.backbone, losses=losses), {}, published
    for entry in table_runs.entries(manifest, "all", table_runs.Selection(seeds=1)):
        request = entry.request
        if entry.published:
            pipeline = manifest.pipeline(request.baseline, request.dataset, request.backbone)
            settings = resolve(manifest.settings(pipeline), request)
            yield request, {key: settings[key].value for key in request.overrides}, entry.published
