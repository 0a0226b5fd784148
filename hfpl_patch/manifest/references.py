"""Checks that every name in a manifest refers to something."""

from collections.abc import Iterable, Iterator
from typing import get_args

from ..errors import unknown
from .model import Manifest, Pipeline, Split, Step
from .placeholders import FACTS, used_by

Location = tuple[str | int, ...]
Problems = Iterator[tuple[Location, str]]


def problems(manifest: Manifest) -> Problems:
    for name in manifest.repositories:
        for index, path in enumerate(manifest.patch_files(name)):
            present = [file.name for file in path.parent.glob("*.patch")]
            yield from _known(("repositories", name, "patches", index), "patch", path.name, present)
    for section in ("weights", "lists"):
        for name, entry in getattr(manifest, section).items():
            if entry.repository is None:
                continue
            yield from _known((section, name, "repository"), "repository", entry.repository, manifest.repositories)
    for name, baseline in manifest.baselines.items():
        for index, pipeline in enumerate(baseline.pipelines):
            yield from _pipeline(manifest, pipeline, ("baselines", name, "pipelines", index))


def _known(where: Location, kind: str, name: str | None, choices: Iterable[str]) -> Problems:
    if name not in set(choices):
        yield where, unknown(kind, name or "", choices)


def _pipeline(manifest: Manifest, pipeline: Pipeline, where: Location) -> Problems:
    yield from _known((*where, "lists"), "lists", pipeline.lists, manifest.lists)
    for index, stage in enumerate(pipeline.stages):
        yield from _known((*where, "stages", index), "stage", stage, manifest.stages)
    if not set(pipeline.stages) <= set(manifest.stages):
        return
    staged = {key for stage in pipeline.stages for key in manifest.stages[stage].settings}
    for key in pipeline.settings:
        yield from _known((*where, "settings", key), "setting", key, staged)
    names = [step.name for step in manifest.steps(pipeline)]
    for name in {name for name in names if names.count(name) > 1}:
        yield where, f"two steps are named '{name}'."
    produced: set[str] = set()
    for stage in pipeline.stages:
        for index, step in enumerate(manifest.stages[stage].steps):
            yield from _step(manifest, step, staged, produced, ("stages", stage, "steps", index))
            produced.update(step.outputs)


def _step(manifest: Manifest, step: Step, settings: set[str], produced: set[str], where: Location) -> Problems:
    if (step.run is None) == (step.score is None):
        yield where, "a step needs either 'run' or 'score'."
    if step.run is not None:
        yield from _known((*where, "repository"), "repository", step.repository, manifest.repositories)
        if not step.outputs:
            yield where, "a step must declare 'outputs': its exit status alone proves nothing."
    splits = get_args(Split)
    arguments: dict[str, Iterable[str]] = {
        "input": produced,
        "value": produced,
        "weights": manifest.weights,
        "data": ("root", "images"),
        "labels": ("by-name", "by-number"),
        **dict.fromkeys(("ids", "pairs", "masks"), splits),
    }
    for kind, argument in used_by(step):
        if argument is None:
            yield from _known(where, "setting", kind, {*settings, *FACTS})
        elif kind != "repo":
            yield from _known(where, "placeholder", kind, {"repo", *arguments})
            if kind in arguments:
                yield from _known(where, kind, argument, arguments[kind])
