"""Splits a step that works photo by photo into shards: the same script, each time on a part of the list.

Each shard has a working directory of its own. Its files are moved into the step's as soon as they are verified, so an
interrupted step goes on with the photos that are left.
"""

import dataclasses
import math
import shutil
from dataclasses import dataclass
from pathlib import Path

from hfpl_patch.core.errors import UserError, is_passing_fault
from hfpl_patch.core.files import exists
from hfpl_patch.core.hardware import usable_cores
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records.file_names import GPU_PEAKS, REPORT, SHARDS
from hfpl_patch.pipeline.steps.verify import Verified, file_name

FEWEST_PHOTOS = 8  # that are worth starting a script for, unless the user asks for more shards
MOST_PHOTOS = 1000  # in one shard; it bounds what a kill loses of a script that writes its outputs late


@dataclass(frozen=True)
class Shard:
    work: Path
    dataset: Dataset  # with only this shard's photos in the step's split


def split_of(step: PlannedStep) -> str:
    return next(iter(step.outputs.values())).split


def lanes(step: PlannedStep, photos: int, gpus: list[str], asked: int | None, jobs_at_once: int = 1) -> list[list[str]]:
    """The GPUs of each shard that runs at one time. By default there is one shard for each GPU or set of cores.

    The jobs of a campaign on this machine have equal shares of its cores.
    """
    count = asked
    if count is None:
        available = len(gpus) if gpus else usable_cores() // jobs_at_once // step.spec.resources.cpus
        count = min(available, photos // FEWEST_PHOTOS)
    count = max(min(count, photos), 1)
    if count == 1:
        return [gpus[: step.max_gpus]]
    return [[gpus[lane % len(gpus)]] if gpus else [] for lane in range(count)]


def divide(step: PlannedStep, folder: Path, dataset: Dataset, photos: list[str], lane_count: int) -> list[Shard]:
    """Deal the photos out to shards, equally many for each lane."""
    count = min(lane_count * math.ceil(len(photos) / (lane_count * MOST_PHOTOS)), len(photos))
    return [
        Shard(
            work=folder / SHARDS / str(number) / "work",
            dataset=dataclasses.replace(dataset, splits={**dataset.splits, split_of(step): photos[number::count]}),
        )
        for number in range(count)
    ]


def photos_left(step: PlannedStep, folder: Path, dataset: Dataset) -> list[str]:
    """Gather the verified files of earlier attempts, and list the photos that still lack one."""
    ids = dataset.splits[split_of(step)]
    if not exists(folder / SHARDS):
        return ids
    for work in sorted(folder.glob(f"{SHARDS}/*/work")):
        gather(step, folder, Shard(work, dataset))
    verified = Verified(folder)
    return [name for name in ids if not _is_whole(step, folder / "work", name, dataset, verified)]


def gather(step: PlannedStep, folder: Path, shard: Shard) -> None:
    """Move a shard's files into the step's working directory, and delete the rest of it. They are verified there."""
    for output in step.outputs.values():
        target = folder / "work" / output.path
        target.mkdir(parents=True, exist_ok=True)
        for file in (shard.work / output.path).iterdir() if exists(shard.work / output.path) else ():
            if file.is_file():
                file.replace(target / file.name)
    if (shard.work / REPORT).exists():
        (shard.work / REPORT).replace(folder / "work" / REPORT)
    if (shard.work / GPU_PEAKS).exists():
        (shard.work / GPU_PEAKS).replace(folder / "work" / f"{shard.work.parent.name}-{GPU_PEAKS}")
    shutil.rmtree(shard.work.parent)


def _is_whole(step: PlannedStep, work: Path, name: str, dataset: Dataset, verified: Verified) -> bool:
    try:
        for output in step.outputs.values():
            verified.check(output, work / output.path / file_name(output, name), dataset)
    except UserError as error:
        if is_passing_fault(error):
            raise
        for output in step.outputs.values():  # a script may skip a photo whose file is there
            (work / output.path / file_name(output, name)).unlink(missing_ok=True)
        return False
    return True
