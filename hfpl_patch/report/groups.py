"""Sorts run records into groups whose runs may be averaged, and finds what each is compared with."""

import statistics
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from hfpl_patch.core.errors import some
from hfpl_patch.core.files import digest
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.model import Published, Value
from hfpl_patch.manifest.placeholders import as_text, idle_with
from hfpl_patch.pipeline.planning import table_runs
from hfpl_patch.pipeline.planning.settings import Request, resolve
from hfpl_patch.pipeline.records import differences, initial_weights, run_records
from hfpl_patch.pipeline.records.facts import InitialWeights, Run
from hfpl_patch.runtimes.stacks import MODERN
from hfpl_patch.scoring.scores import Scores

LOSSES = ("none", "isl", "fsl", "both")
NAMES = {"none": "baseline", "isl": "ISL", "fsl": "FSL", "both": "ISL + FSL"}
KINDS = RESULTS, SUBSET_RUNS, SMOKE_RUNS = ("Results", "Subset runs", "Smoke runs")
STAGES = {"score-final": "Final segmentation", "score-pseudo-labels": "Pseudo-labels", "score-cams": "CAMs"}
Changes = dict[str, Value]  # settings that were given with --set
Facts = dict[tuple[str, str], object]  # by kind, such as "code", and name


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
    setting: tuple[object, ...] = ()  # the part of `family` that a baseline shares with its variants
    edits: list[str] = field(default_factory=list)  # the files with edits that no patch held
    facts: Facts = field(default_factory=dict)  # of all its runs together
    weights: dict[str, InitialWeights] = field(default_factory=dict)
    relatives: list["Group"] = field(default_factory=list, repr=False, compare=False)  # those with the same `setting`

    def differs_in(self, facts: Facts, kinds: Collection[str] = ("data", "code", "weights", "settings")) -> list[str]:
        """The kinds of fact on which this group and `facts` disagree. One that only either has is no disagreement."""
        return [kind for kind in kinds if any(k[0] == kind and self.facts.get(k, v) != v for k, v in facts.items())]

    def reference(self, losses: str) -> tuple["Group", str] | None:
        """The runs over which those with these losses have their gain, as a group and its choice of losses.

        For a variant or an edit, that is the baseline with the same losses. Otherwise it is the run without the losses.
        """
        run = next(iter(self.runs), None)
        if run is None:
            return None
        choices = [(run.extends or run.baseline, losses)] if run.extends or self.edits else []
        choices += [(run.baseline, "none")] if losses != "none" else []
        choices += [(run.extends, "none")] if run.extends else []
        for number, (baseline, theirs) in enumerate(choices):
            is_own = baseline == run.baseline and theirs == "none" and not (self.edits and number == 0)
            kinds = ("data", "weights", "code") if is_own else ("data", "weights")
            idle = idle_with(theirs) - {"posterior"}  # a sweep runs these only once where their loss is off
            matches = [
                group
                for group in (self, *self.relatives)
                if group.variants[theirs].runs
                and (group.runs[0].baseline, group.edits) == (baseline, self.edits if is_own else [])
                and not group.differs_in(self.facts, kinds)
                and group.changes.items() <= self.changes.items()
                and all(key in idle or key not in group.runs[0].settings for key in self.changes.keys() - group.changes)
            ]
            if matches:
                return max(matches, key=lambda group: len(group.changes)), theirs
        return None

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
    """Runs share a group only if they differ in nothing but their losses and seeds."""

    by_key: dict[str, list[Group]] = field(default_factory=dict)

    def of(self, request: Request, changes: Changes, *, stack: str, run: "_Known | None" = None) -> Group:
        """Find or make the group of a run. Without one, it is the first group of plain runs of that request."""
        kind = SMOKE_RUNS if request.smoke else SUBSET_RUNS if request.subset else RESULTS
        others = initial_weights.others(run.weights) if run else {}
        setting: tuple[object, ...]
        setting = (kind, request.backbone, request.dataset, request.split, stack, request.start_from)
        setting += ({name: entry.sha256 for name, entry in others.items()},)
        if run and run.run.custom:
            setting += (run.run.data.get("corrections"), run.run.class_names)
        edits, facts = (run.edits, run.facts) if run else ([], {})
        parts = [f"{request.baseline} {request.backbone}", run.data_name if run else request.dataset]
        parts += differences.settings_of(request.overrides, run.run.settings if run else {})
        parts += differences.corrections_in_words(run.run) if run else []
        own_defaults = differences.settings_of({}, run.run.settings) if run else []
        if request.split != "val":
            parts.append(f"on {request.split}")
        parts += [f"from given {name} ({PurePath(path).name})" for name, path in request.start_from.items()]
        parts += differences.weights_in_words(others)
        parts += [f"edited {some([PurePath(path).name for path in edits], 2)}"] if edits else []
        parts += [f"{stack} stack"] if stack != MODERN.name else []
        alike = self.by_key.setdefault(digest([request.baseline, setting, edits, own_defaults, changes]), [])
        group = next((group for group in alike if not group.differs_in(facts)), None)
        if group is None:
            title = ", ".join(parts)
            if any(other.title == title for other in alike):
                title += f" ({' and '.join(alike[0].differs_in(facts))} {len(alike) + 1})"
            family = (request.baseline, setting, edits)
            group = Group(title=title, kind=kind, family=family, changes=changes, setting=setting, edits=edits)
            alike.append(group)
        group.facts |= facts
        group.weights |= run.weights if run else {}
        return group


@dataclass(frozen=True)
class _Known:
    """A run, and what has to be looked up about it."""

    run: Run
    weights: dict[str, InitialWeights]
    edits: list[str]

    @property
    def data_name(self) -> str:
        name = differences.data_name(self.run)
        return name if name == self.run.dataset else f"{self.run.dataset} ({name})"

    @property
    def facts(self) -> Facts:
        run = self.run
        return {
            **{("data", split): checksum for split, checksum in run.data.items()},
            **{("code", name): [entry.commit, entry.code] for name, entry in run.repositories.items()},
            **{("weights", name): entry.sha256 for name, entry in self.weights.items()},
            **{("settings", f"{run.losses} {key}"): setting.value for key, setting in run.settings.items()},
        }


def arrange(runs: list[Run], states: Mapping[str, str], manifest: Manifest | None) -> list[Group]:
    """Group the runs; `states` has the state of each by its name. Trials and runs on the test split have no place.

    With a manifest, all that has a published score gets a group, even without runs. Those groups come last.
    """
    groups, edits = _Groups(), dict[str, list[str]]()
    if manifest:
        for request, changes, published in _published(manifest):
            groups.of(request, changes, stack=MODERN.name).variants[request.losses].published = published
    for run in sorted(runs, key=lambda run: run.saved):
        if run.test or run.trial:
            continue
        code = digest(run_records.origin(run)[0])
        if "initial_weights" in run.model_fields_set or code not in edits:  # an older record's take long to find
            edits[code] = differences.edits_of(run)
        known = _Known(run, initial_weights.of_run(run, manifest), edits[code])
        changes = {key: run.settings[key].value if key in run.settings else text for key, text in run.overrides.items()}
        stack = run.environment.get("stack", MODERN.name)
        variant = groups.of(run.request, changes, stack=stack, run=known).variants[run.losses]
        if stack != MODERN.name and not initial_weights.others(known.weights) and not known.edits:
            variant.published = groups.of(run.request, changes, stack=MODERN.name).variants[run.losses].published
        variant.add(run, states[run.name])
    found = [group for alike in groups.by_key.values() for group in alike]
    own = sorted((group for group in found if group.runs), key=_order)
    for group in own:
        group.relatives = [other for other in own if other is not group and other.setting == group.setting]
    return own + [group for group in found if not group.runs]


def _order(group: Group) -> list[Any]:
    """By baseline, each followed by its variants, and then by the values of the settings as numbers."""
    run = group.runs[0]
    values = [
        (key, (0, v) if isinstance(v, int | float) else (1, as_text(v))) for key, v in sorted(group.changes.items())
    ]
    return [
        run.extends or run.baseline,
        bool(run.extends),
        run.baseline,
        digest(group.setting[1:4]),
        values,
        group.title,
    ]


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
