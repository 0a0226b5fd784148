"""Checks that every name in a manifest refers to something."""

import itertools
from collections.abc import Iterable
from typing import get_args

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.datasets.catalogue import CUSTOM
from hfpl_patch.manifest.model import Manifest, Pipeline, Row, Split, Step, Table
from hfpl_patch.manifest.placeholders import FACTS, RANK_BATCH, as_text, used_by, used_in
from hfpl_patch.manifest.values import mistakes, parse
from hfpl_patch.readers.yaml_files.documents import Location, Problems


def problems(manifest: Manifest, own: Manifest) -> Problems:
    """Those of `own`, the part of `manifest` that one file holds."""
    for name in own.repositories:
        for index, path in enumerate(manifest.patch_files(name)):
            present = [file.name for file in path.parent.glob("*") if file.is_file()]
            yield from _known(("repositories", name, "patches", index), "patch", path.name, present)
    for section in ("weights", "lists"):
        for name, entry in getattr(own, section).items():
            if entry.repository is None:
                continue
            yield from _known((section, name, "repository"), "repository", entry.repository, manifest.repositories)
    for name, entry in own.lists.items():
        if missing := [split for split in ("train_aug", "train", "val") if split not in entry.splits]:
            yield ("lists", name, "splits"), f"add a list for {' and '.join(missing)}; it may be the same file."
    for name, stage in own.stages.items():
        for key, setting in stage.settings.items():
            yield from ((("stages", name, "settings", key), text) for text in mistakes(setting))
    in_pipelines = [
        problem
        for name, baseline in own.baselines.items()
        for index, pipeline in enumerate(baseline.pipelines)
        for problem in _pipeline(manifest, own, pipeline, ("baselines", name, "pipelines", index))
    ]
    yield from in_pipelines
    for name, table in () if in_pipelines else own.tables.items():
        if name == "all":
            yield ("tables", name), "'all' means every table. Choose another name."
        for index, row in enumerate(table.rows):
            try:
                yield from _row(manifest, table, row, ("tables", name, "rows", index))
            except UserError as error:
                yield ("tables", name, "rows", index), str(error)


def _row(manifest: Manifest, table: Table, row: Row, where: Location) -> Problems:
    pipeline = manifest.pipeline(row.baseline, row.dataset, row.backbone)
    settings = manifest.settings(pipeline)
    for key, value in row.set.items():
        yield from _known((*where, "set", key), "setting", key, settings)
        if key in settings:
            parse(key, as_text(value), settings[key])
    if table.until:
        yield from _known(where, "step", table.until, (step.name for step in manifest.steps(pipeline)))


def _known(where: Location, kind: str, name: str | None, choices: Iterable[str]) -> Problems:
    if name not in (names := set(choices)):
        yield where, unknown(kind, name or "", names)


def _pipeline(manifest: Manifest, own: Manifest, pipeline: Pipeline, where: Location) -> Problems:
    if pipeline.dataset != CUSTOM.name:
        yield from _known((*where, "lists"), "lists", pipeline.lists, manifest.lists)
    elif pipeline.lists:
        yield (*where, "lists"), "a custom dataset has its own lists. Remove this key."
    for index, stage in enumerate(pipeline.stages):
        yield from _known((*where, "stages", index), "stage", stage, manifest.stages)
    if not set(pipeline.stages) <= set(manifest.stages):
        return
    staged = {key for stage in pipeline.stages for key in manifest.stages[stage].settings}
    for key, setting in pipeline.settings.items():
        yield from _known((*where, "settings", key), "setting", key, staged)
        yield from (((*where, "settings", key), text) for text in mistakes(setting))
    settings = manifest.settings(pipeline)
    counts = [key for key, setting in settings.items() if type(setting.value) is int]
    for key, setting in settings.items():
        if setting.at_least and setting.at_least.batch not in counts:
            yield where, f"the batch in at_least of {key}: " + unknown("whole number", setting.at_least.batch, counts)
        if setting.not_below:
            yield from _known(where, "setting", setting.not_below, settings)
    names = [step.name for step in manifest.steps(pipeline)]
    for name in pipeline.gpu_memory:
        yield from _known((*where, "gpu_memory", name), "step", name, names)
    if wrong := list(_conditions(manifest, own, pipeline, where)):
        yield from wrong
        return
    keys = sorted({key for step in manifest.steps(pipeline) for key in step.when})
    ways = [dict(zip(keys, way, strict=True)) for way in itertools.product(*(settings[key].choices for key in keys))]
    found = [dict.fromkeys(_steps(manifest, own, pipeline, values, staged, where)) for values in ways]
    for values, problems_of_way in zip(ways, found, strict=True):
        for at, what in problems_of_way:
            if not all((at, what) in other for other in found):
                yield at, f"with {', '.join(f'{key}={value}' for key, value in values.items())}: {what}"
            elif values is ways[0]:
                yield at, what


def _conditions(manifest: Manifest, own: Manifest, pipeline: Pipeline, where: Location) -> Problems:
    """The problems in the steps' `when`."""
    choosing = {key: setting for key, setting in manifest.settings(pipeline).items() if setting.choices}
    for stage in pipeline.stages:
        for index, step in enumerate(manifest.stages[stage].steps):
            at = ("stages", stage, "steps", index, "when") if stage in own.stages else where
            for key, accepted in step.when.items():
                yield from _known(at, "setting with choices", key, choosing)
                for value in accepted if key in choosing else ():
                    yield from _known(at, f"value of {key}", value, choosing[key].choices)


def _steps(
    manifest: Manifest, own: Manifest, pipeline: Pipeline, values: dict[str, str], staged: set[str], where: Location
) -> Problems:
    """The problems of the steps that these values of the settings choose."""
    names = [step.name for step in manifest.steps(pipeline) if step.is_chosen_by(values)]
    for name in {name for name in names if names.count(name) > 1}:
        yield where, f"two steps are named '{name}'."
    produced: set[str] = set()
    for position, stage in enumerate(pipeline.stages):
        for index, step in enumerate(manifest.stages[stage].steps):
            if not step.is_chosen_by(values):
                continue
            if stage in own.stages:
                yield from _step(manifest, step, staged, produced, ("stages", stage, "steps", index))
            else:
                found = _step(manifest, step, staged, produced, (*where, "stages", position))
                yield from (
                    (at, f"{stage} needs more from earlier stages, for {step.name}: {what}") for at, what in found
                )
            produced.update(step.outputs)


def _step(manifest: Manifest, step: Step, settings: set[str], produced: set[str], where: Location) -> Problems:
    if (step.run is None) == (step.score is None):
        yield where, "a step needs either 'run' or 'score'."
    if step.run is not None:
        yield from _known((*where, "repository"), "repository", step.repository, manifest.repositories)
        if not step.outputs:
            yield where, "a step must declare 'outputs': its exit status alone proves nothing."
    if step.shard:
        lists = {argument for kind, argument in used_by(step) if kind in ("ids", "pairs")}
        made = {output.split if output.is_folder else None for output in step.outputs.values()}
        if len(made) != 1 or not made <= lists:
            yield where, "'shard' needs outputs with a file for each photo of one split, and that split's list."
    if step.per_photo and (not step.shard or {kind for kind, _ in used_by(step)} & {"labels", "masks", "pairs"}):
        yield where, "'per_photo' needs 'shard', and is for a step that reads neither labels nor masks."
    if step.ranks and (step.shard or step.max_gpus is not None or not step.batch):
        yield (
            where,
            "'ranks' needs 'batch', and takes a GPU for each rank, so it goes with neither 'shard' nor 'max_gpus'.",
        )
    if step.ranks and (RANK_BATCH, None) not in used_by(step):
        yield where, f"pass {{{RANK_BATCH}}} to the script, or each rank would take the whole batch."
    for name, output in step.outputs.items():
        if "*" in output.path and (step.shard or output.kind == "number" or "**" in output.path):
            yield (*where, "outputs", name, "path"), "a * cannot be doubled, nor stand in a number's path or a shard's."
    checkpoints = [name for name, output in step.outputs.items() if output.kind == "checkpoint"]
    for name in step.loads_into:
        yield from _known((*where, "loads_into", name), "checkpoint", name, checkpoints)
    named = list(step.schedule.model_dump(exclude={"passes"}).values()) if step.schedule else []
    named += [step.open_files and step.open_files.workers, step.gpu_memory and step.gpu_memory.crop]
    named += [step.export.side, step.export.scales] if step.export else []
    for key in filter(None, named):
        yield from _known(where, "setting", key, settings)
    splits = get_args(Split)
    arguments: dict[str, Iterable[str]] = {
        "input": produced,
        "value": produced,
        "weights": manifest.weights,
        "data": ("root", "images", "corrections"),
        "labels": ("by-name", "by-number"),
        **dict.fromkeys(("ids", "pairs", "masks"), splits),
    }
    in_architectures = used_in([architecture.model_dump() for architecture in step.loads_into.values()])
    for kind, argument in (*used_by(step), *in_architectures):
        if argument is None:
            yield from _known(where, "setting", kind, {*settings, *FACTS, *([RANK_BATCH] if step.ranks else [])})
        elif kind != "repo":
            yield from _known(where, "placeholder", kind, {"repo", *arguments})
            if kind in arguments:
                yield from _known(where, kind, argument, arguments[kind])
