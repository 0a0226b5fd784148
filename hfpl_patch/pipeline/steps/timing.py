"""Measures a step of a trial, while its files are still there."""

import os
import statistics
from collections.abc import Sequence
from pathlib import Path

from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records.facts import Timing


def measure(step: PlannedStep, work: Path, dataset: Dataset, shards: Sequence[float | None] = ()) -> Timing:
    """A file that is named after a photo stands for one of every photo. All else is written once.

    `shards` has the `first_photo_seconds` of each, if the step had some. Their scratch files are gone by now.
    """
    checkpoints = [work / output.path for output in step.outputs.values() if output.kind == "checkpoint"]
    starts = [seconds for seconds in shards or [first_photo_seconds(work, dataset)] if seconds is not None]
    return Timing(
        first_photo_seconds=round(statistics.mean(starts), 3) if starts else None,
        shards=max(len(shards), 1),
        photo_bytes=sum(facts.st_size for facts in _files_of_photos(work, dataset)),
        checkpoint_bytes=max((path.stat().st_size for path in checkpoints), default=0),
    )


def first_photo_seconds(work: Path, dataset: Dataset) -> float | None:
    """How long a script took to its first file that is named after a photo, be it an output or scratch."""
    times = [facts.st_mtime for facts in _files_of_photos(work, dataset)]
    if not times:
        return None
    return min(times) - (work / "lists").stat().st_mtime  # by the same clock, which a file server may keep


def _files_of_photos(work: Path, dataset: Dataset) -> list[os.stat_result]:
    names = {name for ids in dataset.splits.values() for name in ids}
    return [path.stat() for path in work.rglob("*") if path.stem in names and path.is_file() and not path.is_symlink()]
