"""Projects the hours and the disk of a full run from its trial.

A training gets its missing iterations at the median time between two backward passes. Any other step gets its missing
images at the pace since each shard's first result, and one more start for each further shard. Files that are named
after an image grow with the images, and all others count once. Host memory is the peak of all the step's processes,
plus their steady growth until the end of the training or of a shard.

The hours hold for the same GPUs. They come out too low where reading the data is the bottleneck, because a few batches
are read ahead at once, and they leave out MCTformer's short validation after each epoch.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hfpl_patch.manifest.model import Schedule
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep
from hfpl_patch.pipeline.planning.settings import Resolved
from hfpl_patch.pipeline.records.facts import Projection, Run, RunStep, Timing
from hfpl_patch.pipeline.steps.shards import MOST_PHOTOS


@dataclass(frozen=True)
class _Size:
    """How much there is to do, in the trial or in the full run."""

    settings: Mapping[str, Resolved]
    images: Mapping[str, int]

    def setting(self, key: str) -> int:
        value = self.settings[key].value
        assert isinstance(value, int)
        return value

    def iterations(self, step: PlannedStep) -> int:
        schedule = step.spec.schedule or Schedule()
        if schedule.iterations:
            return self.setting(schedule.iterations)
        epochs = self.setting(schedule.epochs) if schedule.epochs else 1
        return epochs * (self.images["train_aug"] // (step.batch or 1))

    def validations(self, step: PlannedStep) -> int:
        schedule = step.spec.schedule
        if schedule is None or schedule.validation_interval is None:
            return 0
        return self.iterations(step) // self.setting(schedule.validation_interval)


def project(plan: Plan, run: Run) -> list[Projection]:
    """Project each finished step of a trial."""
    trial = _Size(plan.settings, run.images)
    full = _Size(plan.full_settings, run.full_images)
    projections = []
    for step, done in zip(plan.steps, run.steps, strict=True):
        if not done.is_finished:
            continue
        if step.is_weights:
            seconds, size = done.seconds, float(done.bytes)
        elif step.batch:
            seconds, size = _training(step, done, trial, full)
        else:
            seconds, size = _photo_by_photo(step, done, trial, full)
        projections.append(
            Projection(
                step=step.name,
                gpus=done.gpus,
                peak_gpu_memory_gb=done.peak_gpu_memory_gb,
                recomputed=done.recomputed,
                seconds=done.seconds,
                hours=round(seconds / 3600, 3),
                disk_gb=round(size / 1e9, 3),
                **_host_memory(step, done, trial, full),
            )
        )
    return projections


def _host_memory(step: PlannedStep, done: RunStep, trial: _Size, full: _Size) -> dict[str, Any]:
    if done.host_memory is None:
        return {}
    if step.batch:
        times = full.iterations(step) / max(trial.iterations(step), 1)
    else:
        many, lanes = full.images[_split_of(step)], (done.timing or Timing()).shards or 1
        if step.spec.shard:  # each shard is a new process
            many = min(many, lanes * MOST_PHOTOS)
        times = many / trial.images[_split_of(step)]
    peak = done.host_memory.peak_bytes
    at_the_end = peak + done.host_memory.growth_bytes * max(times - 1, 0)
    return {"peak_host_memory_gb": round(peak / 2**30, 2), "host_memory_gb": round(at_the_end / 2**30, 2)}


def _training(step: PlannedStep, done: RunStep, trial: _Size, full: _Size) -> tuple[float, float]:
    """The seconds and the bytes of a full training."""
    passes = max(done.backward_passes, 1)
    passes_per_iteration = max(round(passes / max(trial.iterations(step), 1)), 1)
    # A single pass cannot be told from the start of the script.
    seconds_per_pass = done.seconds if done.seconds_per_pass is None else done.seconds_per_pass
    seconds = done.seconds + (full.iterations(step) * passes_per_iteration - passes) * seconds_per_pass
    size = float(done.bytes)
    if trial.validations(step):  # the last of them is what the script did after its last pass
        one = done.seconds_after_training or 0
        seconds += one * (full.validations(step) * full.images["val"] / trial.images["val"] - trial.validations(step))
        size += (done.timing or Timing()).checkpoint_bytes * (full.validations(step) - trial.validations(step))
    return seconds, size


def _photo_by_photo(step: PlannedStep, done: RunStep, trial: _Size, full: _Size) -> tuple[float, float]:
    """The seconds and the bytes of a step that goes through a list."""
    split = _split_of(step)
    few, many = trial.images[split], full.images[split]
    timing = done.timing or Timing()
    size = done.bytes + timing.photo_bytes / few * (many - few)
    lanes, start = timing.shards or 1, timing.first_photo_seconds
    if start is None or few <= lanes or (timing.shards is None and step.spec.shard and done.gpus > 1):
        return done.seconds * many / few, size  # its start cannot be told from its work
    seconds_per_photo = max(done.seconds - start, 0) / (few - lanes)
    further_starts = math.ceil(many / (lanes * MOST_PHOTOS)) - 1 if step.spec.shard else 0
    return done.seconds + seconds_per_photo * (many - few) + start * further_starts, size


def _split_of(step: PlannedStep) -> str:
    """The list that a step goes through."""
    if step.spec.score:
        return step.spec.score.split
    for output in step.outputs.values():
        if output.is_folder:
            return output.split
    return next(iter(step.splits), "train_aug")
