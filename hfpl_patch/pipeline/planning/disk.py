"""Estimates the disk that each step of a plan takes."""

import math
import shutil
from dataclasses import dataclass, replace

from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets.catalogue import Extent, kind_of
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.manifest.model import Output
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep

MASK_BYTES_PER_PIXEL = 0.02  # of a PNG
MAP_BYTES_PER_PIXEL = 4
NOTHING = Extent(photos=0, pixels=0, classes=0)


@dataclass(frozen=True)
class StepDisk:
    """In GB."""

    outputs: dict[str, float]
    scratch: float = 0  # what the script leaves beside them

    @property
    def total(self) -> float:
        return sum(self.outputs.values()) + self.scratch


def estimate(plan: Plan, dataset: Dataset | None) -> dict[str, StepDisk]:
    """The disk of each step, by name. Without `dataset`, a real run is taken to have the whole published one."""
    sizes = {
        step.name: StepDisk(
            outputs={name: _size(step, output, plan, dataset) for name, output in step.outputs.items()},
            scratch=0 if plan.request.smoke else step.spec.disk.scratch_gb,
        )
        for step in plan.steps
    }
    lacking = plan.pipeline.disk_gb - sum(size.total for size in sizes.values())
    if lacking <= 0 or plan.request.prefix:
        return sizes
    # The manifest knows of more. Where that lies is unknown, so every output gets a share.
    share = lacking / sum(len(size.outputs) for size in sizes.values())
    return {
        name: StepDisk({output: gb + share for output, gb in size.outputs.items()}, size.scratch)
        for name, size in sizes.items()
    }


def _size(step: PlannedStep, output: Output, plan: Plan, dataset: Dataset | None) -> float:
    if not output.is_folder:
        return step.spec.disk.checkpoint_gb if step.is_weights or output.kind == "checkpoint" else 0
    if dataset:
        extent = dataset.extents[output.split]
    elif plan.request.prefix:
        extent = NOTHING
    else:
        extent = kind_of(plan.request.dataset).extents[plan.request.split if output.split == "eval" else output.split]
        share = plan.outline.photos / kind_of(plan.request.dataset).outline.photos
        extent = replace(extent, photos=round(extent.photos * share))
    if output.kind == "masks":
        return extent.photos * extent.pixels * MASK_BYTES_PER_PIXEL / 1e9
    maps = extent.classes if output.kind == "cams" else extent.classes + 1
    return extent.photos * extent.pixels * maps * MAP_BYTES_PER_PIXEL / 1e9


def free_gb(workspace: Workspace) -> float:
    nearest = next(folder for folder in (workspace.root, *workspace.root.parents) if folder.exists())
    return shutil.disk_usage(nearest).free / 1e9


def lack_of_space(workspace: Workspace, needed: float, what: str) -> list[str]:
    """The problem that fewer than `needed` GB are free."""
    free = free_gb(workspace)
    if free >= needed:
        return []
    return [
        f"{workspace.root} has {free:.0f} GB free; this {what} needs about {math.ceil(needed)} GB. "
        "Run `hfpl-patch clean`, choose another --workspace, or pass --no-check-disk."
    ]
