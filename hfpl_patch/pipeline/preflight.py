"""Gathers all that a run needs before its first step, and lists every problem at once."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ..assets import coco, selection, voc
from ..assets.dataset import Dataset, read_ids
from ..errors import UserError, raise_all
from ..manifest import Manifest
from ..runtimes.base import Runtime, Sink
from ..upstream.apply import apply
from ..upstream.checkout import Checkout
from ..workspace import Workspace
from .plan import Plan
from .runner import Runner


def prepare(
    manifest: Manifest, workspace: Workspace, plan: Plan, data: Path, runtime: Runtime, gpus: list[str], sink: Sink
) -> Runner:
    if workspace.root.is_relative_to(data.resolve()):
        raise UserError(f"the workspace lies inside {data}, which is never written to. Choose another --workspace.")
    checkouts = {name: Checkout(manifest, workspace, name) for name in manifest.repositories_of(plan.pipeline)}
    apply(list(checkouts.values()))
    problems: list[str] = []

    @contextlib.contextmanager
    def noted() -> Iterator[None]:
        try:
            yield
        except UserError as error:
            problems.append(str(error))

    with noted():
        dataset = _dataset(manifest, workspace, plan, data)
        problems += [
            f"{step.name} has batch size {step.batch} but only {count} images, and would train on none."
            for step in plan.steps
            if (step.batch or 0) > (count := len(dataset.splits["train_aug"]))
        ]
    names = [step.given_weights for step in plan.steps if step.given_weights]
    weights = {name: workspace.weights / manifest.weights[name].file for name in names}
    problems += [
        f"{path} is missing. Put {manifest.weights[name].about} there, from {manifest.weights[name].source}"
        for name, path in weights.items()
        if not path.is_file()
    ]
    problems += [
        f"{checkout.path / path} is missing, as the source lacked it. Copy it there from {checkout.repository.url}"
        for checkout in checkouts.values()
        for path in checkout.missing_optional()
        if not plan.request.smoke
    ]
    raise_all(problems)
    modules = sorted({module for checkout in checkouts.values() for module in checkout.repository.modules})
    return Runner(workspace, runtime, runtime.prepare(modules, sink), gpus, dataset, checkouts, weights)


def _dataset(manifest: Manifest, workspace: Workspace, plan: Plan, data: Path) -> Dataset:
    lists = manifest.lists[plan.pipeline.lists]
    checkout = workspace.repos / lists.repository
    files: dict[str, Path] = {split: checkout / path for split, path in lists.splits.items()}
    files["eval"] = files["val"]
    smoke = plan.request.smoke
    if plan.request.dataset == "coco":
        whole = coco.load(data, files, workspace.data, 2 * selection.SMOKE_IMAGES if smoke else None)
    else:
        whole = voc.load(data, files, checkout / (lists.labels or ""))
    dataset = selection.smoke(whole, workspace.data) if smoke else selection.require_complete(whole)
    if not plan.request.test:
        return dataset
    if lists.test is None:
        raise UserError(f"--export-test is for VOC; {plan.request.dataset} has no test split here.")
    return selection.for_test(dataset, whole.images, read_ids(checkout / lists.test), workspace.data, smoke)
