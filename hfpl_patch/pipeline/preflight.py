"""Gathers all that a run needs before its first step, and lists every problem at once."""

import contextlib
import shutil
from collections.abc import Iterator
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
    if data and workspace.root.is_relative_to(data.resolve()):
        raise UserError(f"the workspace lies inside {data}, which is never written to. Choose another --workspace.")
    problems, request = Problems(known), plan.request
    checkouts = {name: Checkout(manifest, workspace, name) for name in manifest.repositories_of(plan.pipeline)}
    with problems.noted():
        apply(list(checkouts.values()))
        problems += [] if request.smoke else _missing_files(checkouts)
        lists = manifest.lists[plan.pipeline.lists]
        dataset = loading.load(workspace, request.dataset, lists, data, request.smoke, request.subset, request.test)
        problems += _too_few_images(plan, dataset)
    weights = {}
    for name in filter(None, (step.given_weights for step in plan.steps)):
        with problems.noted():
            weights[name] = _weights(manifest, workspace, name)
    if check_disk:
        problems += _disk(workspace, plan)
    modules = sorted({module for checkout in checkouts.values() for module in checkout.repository.modules})
    with problems.noted():
        # Building an image takes minutes, so it waits until nothing else is wrong.
        if runtime.is_ready(modules) or not problems:
            environment = runtime.prepare(modules, sink)
            if gpus:
                check_gpus(runtime, gpus)
    raise_all(problems)
    return Runner(workspace, runtime, environment, gpus, dataset, checkouts, weights)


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
    needed = (CHECKPOINTS_GB if few else plan.pipeline.disk_gb) - paid / 1e9
    workspace.root.mkdir(parents=True, exist_ok=True)
    free = shutil.disk_usage(workspace.root).free / 1e9
    if free >= needed:
        return []
    return [
        f"{workspace.root} has {free:.0f} GB free; this run needs about {needed:.0f} GB. "
        "Run `hfpl-patch clean`, choose another --workspace, or pass --no-check-disk."
    ]
