"""Gathers all that a run needs before its first step, and lists every problem at once."""

import contextlib
import functools
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path

from ..assets import loading
from ..assets import weights as weight_files
from ..assets.dataset import Dataset
from ..errors import UserError, raise_all
from ..manifest import Manifest
from ..runtimes.base import Runtime, Sink
from ..runtimes.probe import check_gpus
from ..upstream.apply import apply
from ..upstream.checkout import Checkout
from ..workspace import Workspace
from . import store
from .plan import Plan
from .runner import Runner

CHECKPOINTS_GB = 4  # about what a run on a few images takes


class Problems(list[str]):
    @contextlib.contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except UserError as error:
            self.extend(error.problems)


def prepare(
    manifest: Manifest,
    workspace: Workspace,
    plan: Plan,
    data: Path | None,
    runtime: Runtime,
    gpus: list[str],
    sink: Sink,
    check_disk: bool = False,
    known: tuple[str, ...] = (),
) -> Runner:
    """`known` are problems that the caller has found."""
    disk = _disk(workspace, plan) if check_disk else []
    return prepare_all(manifest, workspace, [plan], {plan.request.dataset: data}, runtime, gpus, sink, (*known, *disk))[
        0
    ]


def prepare_all(
    manifest: Manifest,
    workspace: Workspace,
    plans: list[Plan],
    data: Mapping[str, Path | None],
    runtime: Runtime,
    gpus: list[str],
    sink: Sink,
    known: tuple[str, ...] = (),
    probe: bool = True,
) -> list[Runner]:
    """A runner per plan; what they share is read once. Without `probe`, the GPUs are on another machine."""
    for folder in data.values():
        if folder and workspace.root.is_relative_to(folder.resolve()):
            raise UserError(
                f"the workspace lies inside {folder}, which is never written to. Choose another --workspace."
            )
    problems = Problems(known)
    names = [manifest.repositories_of(plan.pipeline) for plan in plans]
    checkouts = {name: Checkout(manifest, workspace, name) for used in names for name in used}
    with problems.noted():
        apply(list(checkouts.values()))
        problems += [] if all(plan.request.smoke for plan in plans) else _missing_files(checkouts)
        datasets = _datasets(manifest, workspace, plans, data)
        problems += [p for plan, found in zip(plans, datasets, strict=True) for p in _too_few_images(plan, found)]
    weights = {}
    for name in dict.fromkeys(step.given_weights for plan in plans for step in plan.steps if step.given_weights):
        with problems.noted():
            weights[name] = _weights(manifest, workspace, name)
    modules = sorted({module for checkout in checkouts.values() for module in checkout.repository.modules})
    with problems.noted():
        # Building an image takes minutes, so it waits until nothing else is wrong.
        if runtime.is_ready(modules) or not problems:
            environment = runtime.prepare(modules, sink)
            if gpus and probe:
                check_gpus(runtime, gpus)
    raise_all(list(dict.fromkeys(problems)))
    code = {name: checkout.identity() for name, checkout in checkouts.items()}
    return [
        Runner(workspace, runtime, environment, gpus, dataset, {n: checkouts[n] for n in used}, weights, code=code)
        for used, dataset in zip(names, datasets, strict=True)
    ]


def _datasets(
    manifest: Manifest, workspace: Workspace, plans: list[Plan], data: Mapping[str, Path | None]
) -> list[Dataset]:
    @functools.cache
    def load(name: str, lists: str, smoke: bool, subset: bool, test: bool) -> Dataset:
        return loading.load(workspace, name, manifest.lists[lists], data.get(name), smoke, subset, test)

    found = []
    for plan in plans:
        request = plan.request
        dataset = load(request.dataset, plan.pipeline.lists, request.smoke, request.subset, request.test)
        found.append(dataset if request.split == "val" else dataset.scored_on(request.split))
    return found


def _missing_files(checkouts: dict[str, Checkout]) -> list[str]:
    return [
        f"{checkout.path / path} is missing, as the source lacked it. Copy it there from {checkout.repository.url}"
        for checkout in checkouts.values()
        for path in checkout.missing_optional()
    ]


def _too_few_images(plan: Plan, dataset: Dataset) -> list[str]:
    return [
        f"{step.name} has batch size {step.batch} but only {count} images, so it would not train. Use --set."
        for step in plan.steps
        if step.batch
        and step.batch > (count := min(len(dataset.splits[s]) for s in {"train_aug", *step.splits} - {"val"}))
    ]


def _weights(manifest: Manifest, workspace: Workspace, name: str) -> Path:
    entry = manifest.weights[name]
    path = weight_files.locate(workspace, entry)
    if path is None:
        raise UserError(f"{workspace.weights / entry.file} is missing. {weight_files.advice(name, entry)}")
    weight_files.refuse_stand_in(workspace, name, entry, path)
    return path


def _disk(workspace: Workspace, plan: Plan) -> list[str]:
    """Finished steps of the same names count as paid for, since some of them may be reused."""
    few = plan.request.smoke or plan.request.subset
    paid = sum(
        max((record.get("bytes", 0) for record in filter(None, map(store.read, folders))), default=0)
        for folders in (workspace.steps.glob(f"{step.name}-{'?' * 12}") for step in plan.steps)
    )
    return lack_of_space(workspace, (CHECKPOINTS_GB if few else plan.pipeline.disk_gb) - paid / 1e9, "run")


def lack_of_space(workspace: Workspace, needed: float, what: str) -> list[str]:
    nearest = next(folder for folder in (workspace.root, *workspace.root.parents) if folder.exists())
    free = shutil.disk_usage(nearest).free / 1e9
    if free >= needed:
        return []
    return [
        f"{workspace.root} has {free:.0f} GB free; this {what} needs about {needed:.0f} GB. "
        "Run `hfpl-patch clean`, choose another --workspace, or pass --no-check-disk."
    ]
