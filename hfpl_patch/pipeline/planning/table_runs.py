"""The runs that a table asks for."""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import Any

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.datasets.catalogue import CUSTOM
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.model import Pipeline, Published, Row, Table
from hfpl_patch.manifest.placeholders import as_text, idle_with, used_by
from hfpl_patch.manifest.values import parse
from hfpl_patch.pipeline.planning.plan import weights_of
from hfpl_patch.pipeline.planning.settings import Request

OWN_SEEDS = 3  # of a table that is not the paper's


@dataclass(frozen=True)
class Entry:
    request: Request
    published: Published | None


@dataclass(frozen=True)
class Selection:
    """Which runs of a table to do, and how.

    `seeds` replaces each row's count. `only` maps fields of a request, such as "baseline", to the values to keep.
    """

    seeds: int | None = None
    only: dict[str, list[str] | list[int]] = dataclasses.field(default_factory=dict)
    overrides: dict[str, str] = dataclasses.field(default_factory=dict)
    smoke: bool = False
    subset: bool = False
    trial: bool = False  # of one seed, unless `seeds` says otherwise
    weights: dict[str, str] = dataclasses.field(default_factory=dict)  # each goes to the runs that have such weights
    sweeps: dict[str, list[Any]] = dataclasses.field(default_factory=dict)  # each run is done with every combination


def named(manifest: Manifest, name: str) -> list[Table]:
    """The manifest's table of that name, or all of them. A baseline's name, and "custom", stand for a table too."""
    if name == "all" or name in manifest.tables:
        return [table for key, table in manifest.tables.items() if name in ("all", key)]
    rows = {
        (baseline, pipeline.dataset): Row(baseline=baseline, dataset=pipeline.dataset)
        for baseline, entry in manifest.baselines.items()
        for pipeline in entry.pipelines
        if name == baseline or name == pipeline.dataset == CUSTOM.name
    }
    if not rows:
        raise UserError(unknown("table", name, [*manifest.tables, *manifest.baselines, "all"]))
    title = "Your photos" if name == CUSTOM.name else manifest.baselines[name].title
    return [Table(title=f"{title}, with ISL and FSL apart and together", seeds=OWN_SEEDS, rows=list(rows.values()))]


def entries(manifest: Manifest, name: str, selection: Selection) -> list[Entry]:
    """List a table's runs seed by seed, so that the first runs to finish make a whole table."""
    found: dict[str, Entry] = {}
    for table in named(manifest, name):
        rows = table.rows if name == "all" or name in manifest.tables else _with_backbones(manifest, table, selection)
        for entry in (entry for row in rows for entry in _of_row(manifest, table, row, selection)):
            earlier = found.get(label(entry.request), entry)
            # A run that stops early is part of the one that goes on.
            request = earlier.request if earlier.request.until is None else entry.request
            found[label(request)] = Entry(request, earlier.published or entry.published)
    chosen = sorted(found.values(), key=lambda entry: entry.request.seed)
    only = dict(selection.only)
    if name not in manifest.tables and name in manifest.baselines and not only.get("dataset"):
        only["dataset"] = [manifest.usual_dataset(name)]
    if name not in manifest.tables and name == CUSTOM.name and not only.get("baseline"):
        raise UserError("`reproduce custom` needs --baseline, such as --baseline lite. `hfpl-patch list` has them all.")
    for key, values in only.items():
        offered = {getattr(entry.request, key) for entry in chosen}
        if absent := [value for value in values if value not in offered]:
            more = " Add seeds with --seeds." if key == "seed" else ""
            choices = ", ".join(map(str, sorted(offered)))
            raise UserError(f"no chosen run of {name} has --{key} {absent[0]}; they have {choices}.{more}")
        chosen = [entry for entry in chosen if not values or getattr(entry.request, key) in values]
    if unused := sorted(selection.weights.keys() - {key for entry in chosen for key in entry.request.weights}):
        raise UserError(
            f"--weights {unused[0]}: no chosen run of {name} has such weights. See `hfpl-patch weights list`."
        )
    return list(
        {label(swept.request): swept for entry in chosen for swept in _swept(manifest, entry, selection)}.values()
    )


def _with_backbones(manifest: Manifest, table: Table, selection: Selection) -> list[Row]:
    """The rows of a baseline's own table, which has the default backbone unless others are asked for."""
    asked = selection.only.get("backbone") or []
    rows = []
    for row in table.rows:
        offered = [p.backbone for p in manifest.baselines[row.baseline].pipelines if p.dataset == row.dataset]
        rows += [row.model_copy(update={"backbone": name}) for name in offered if name in asked] or [row]
    return rows


def _swept(manifest: Manifest, entry: Entry, selection: Selection) -> list[Entry]:
    """The run with each combination of the sweeps. A setting of a loss that is off is left out, so that runs merge."""
    request = entry.request
    pipeline = manifest.pipeline(request.baseline, request.dataset, request.backbone)
    settings, sweeps = manifest.settings(pipeline), {}
    for key, values in selection.sweeps.items():
        if key in request.overrides:
            raise UserError(f"--sweep {key}: the table or --set has fixed it already. Leave out one of the two.")
        if key not in settings:
            raise UserError(f"--sweep: {unknown('setting', key, settings)} See `hfpl-patch show {request.baseline}`.")
        if not values:
            raise UserError(f"--sweep {key} needs values, as in {key}=1,2.")
        try:
            distinct = {as_text(parse(key, as_text(value), settings[key])): as_text(value) for value in values}
        except UserError as error:
            raise UserError(str(error).replace("--set", "--sweep", 1)) from None
        if not _is_idle(manifest, pipeline, key, request.losses):
            sweeps[key] = list(distinct.values())
    if not sweeps:
        return [entry]
    combinations = (dict(zip(sweeps, values, strict=True)) for values in itertools.product(*sweeps.values()))
    return [Entry(dataclasses.replace(request, overrides=request.overrides | each), None) for each in combinations]


def _is_idle(manifest: Manifest, pipeline: Pipeline, key: str, losses: str) -> bool:
    """Whether only a loss that is switched off would read the setting."""
    is_passed = any((key, None) in used_by(step) or key in step.when for step in manifest.steps(pipeline))
    decides = any(key in case.when for setting in manifest.settings(pipeline).values() for case in setting.cases)
    return key in idle_with(losses) and not is_passed and not decides


def _of_row(manifest: Manifest, table: Table, row: Row, selection: Selection) -> list[Entry]:
    pipeline = manifest.pipeline(row.baseline, row.dataset, row.backbone)
    if clash := sorted(row.set.keys() & selection.overrides.keys()):
        raise UserError(f"--set {clash[0]}: the table sets it already. Use `hfpl-patch run` for other values.")
    overrides = {key: as_text(value) for key, value in row.set.items()} | selection.overrides
    published = row.published or (pipeline.published if not row.set and table.split == "val" else {})
    if pipeline.upstream_j and not published and not row.set and table.split == "val":
        published = {"none": Published(final=(pipeline.upstream_j, None, None))}
    used = weights_of(manifest.steps(pipeline)) if selection.weights else []
    weights = {key: source for key, source in selection.weights.items() if key in used}
    if weights or selection.overrides or selection.smoke or selection.subset or selection.trial:
        published = {}
    common = Request(
        baseline=row.baseline,
        dataset=row.dataset,
        backbone=pipeline.backbone,
        overrides=overrides,
        until=table.until,
        split=table.split,
        smoke=selection.smoke,
        subset=selection.subset,
        trial=selection.trial,
        weights=weights,
    )
    seeds = 1 if selection.trial and not selection.only.get("seed") else row.seeds or table.seeds
    return [
        Entry(dataclasses.replace(common, losses=losses, seed=seed), published.get(losses))
        for seed in range(1, (selection.seeds or seeds) + 1)
        for losses in row.losses
    ]


def label(request: Request) -> str:
    """Describe a run so that it can be told from the others of its campaign."""
    changes = [f"{key}={value}" for key, value in sorted(request.overrides.items())]
    if request.split != "val":
        changes.append(f"on {request.split}")
    changes += [f"from given {name}" for name in request.start_from]
    changes += [f"{name}={source}" for name, source in sorted(request.weights.items())]
    pipeline = f"{request.baseline} {request.backbone} {request.dataset}"
    return ", ".join([pipeline, request.losses, *changes, f"seed {request.seed}"])
