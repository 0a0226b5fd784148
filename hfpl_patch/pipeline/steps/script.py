"""Runs a step's script, whole or in shards, and verifies what it made."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hfpl_patch.core.errors import UserError, is_passing_fault, raise_all
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.following import host_memory
from hfpl_patch.pipeline.following.monitor import Monitor
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.planning import distributed
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records import attempts
from hfpl_patch.pipeline.records.file_names import HOST_MEMORY, LOG, SHARDS
from hfpl_patch.pipeline.steps import jobs, shards, suspicions, timing, workdir
from hfpl_patch.pipeline.steps.verify import verify
from hfpl_patch.runtimes.base import Job, Runtime, Sink
from hfpl_patch.upstream.checkout import Checkout


@dataclass(frozen=True, kw_only=True)
class Launch:
    step: PlannedStep
    folder: Path
    checkout: Checkout
    dataset: Dataset
    inputs: dict[str, Path]  # by the path at which the step finds them
    gpus: list[str]  # all of the run's, of which the step may take fewer
    recompute: bool
    runtime: Runtime
    machine: Machine
    is_smoke: bool = False
    jobs_at_once: int = 1  # that share this machine's cores
    _shard_starts: list[float | None] = field(default_factory=list)  # in a trial

    def run(self, sink: Sink, note: Callable[[str], None], monitor: Monitor) -> dict[str, Any]:
        """Returns the fields of the step's record."""
        if attempts.has_ended(self.folder):
            note("its script had ended, so its outputs are only checked")
            return self._facts(self.gpus[: self.step.max_gpus], note)

        def pass_on(chunk: bytes) -> None:
            monitor.hear(chunk)
            sink(chunk)

        gpus = self.gpus[: self.step.max_gpus]
        raise_all(distributed.too_few_gpus(self.step.spec, self.step.ranks, len(gpus)))  # a site may have given fewer
        whole = self._job(self.folder / "work", self.dataset, gpus)
        meter = host_memory.Meter(self.folder)
        with monitor, meter if self.step.is_trial else contextlib.nullcontext():
            if self.step.spec.shard:
                gpus = self._run_in_shards(whole, pass_on, note)
            else:
                prints_a_result = any(output.kind == "number" for output in self.step.outputs.values())
                jobs.run(whole, self.runtime, pass_on, self.machine.stall_minutes, needs_whole_log=prints_a_result)
        attempts.mark_ended(self.folder)
        return self._facts(gpus, note) | ({"host_memory": meter.result()} if self.step.is_trial else {})

    def _facts(self, gpus: list[str], note: Callable[[str], None]) -> dict[str, Any]:
        work = self.folder / "work"
        try:
            for text in workdir.collect(work, self.step):
                note(text)
            facts = {**verify(self.step, work, self.folder / LOG, self.dataset), "gpus": len(gpus)}
        except UserError as error:
            if not is_passing_fault(error):  # else the outputs may be whole, and the next attempt checks them again
                attempts.unmark_ended(self.folder)
            raise
        warnings = list(suspicions.idle_fsl(self.step, facts["losses"]))
        if not self.is_smoke and not self.step.is_trial:  # whose networks have learnt nothing
            warnings += suspicions.collapsed_cams(self.step, work, self.dataset)
        for warning in warnings:
            note(warning)
        if warnings:
            facts["warnings"] = warnings
        if self.recompute:
            facts["recomputed"] = True
        if self.machine.env:
            facts["env"] = self.machine.env
        if self.step.is_trial:
            facts["timing"] = timing.measure(self.step, work, self.dataset, self._shard_starts)
        return facts

    def _run_in_shards(self, whole: Job, sink: Sink, note: Callable[[str], None]) -> list[str]:
        """Do the photos that have no verified files yet. Returns the GPUs that were used."""
        everything = self.dataset.splits[shards.split_of(self.step)]
        photos = shards.photos_left(self.step, self.folder, self.dataset)
        if len(photos) < len(everything):
            note(f"keeps the files of {len(everything) - len(photos)} of its {len(everything)} photos")
        (self.folder / SHARDS).mkdir(exist_ok=True)  # which also says that the files in `work` can be kept
        if not photos and self.step.spec.per_photo:
            (self.folder / LOG).touch()
            return []
        gpus = self.gpus if whole.gpus else []
        lanes = shards.lanes(
            self.step, photos=len(photos), gpus=gpus, asked=self.machine.shards, jobs_at_once=self.jobs_at_once
        )
        parts = shards.divide(self.step, self.folder, self.dataset, photos, lane_count=len(lanes))
        if len(parts) == 1 and photos == everything:
            jobs.run(whole, self.runtime, sink, stall_minutes=self.machine.stall_minutes)
            return whole.gpus
        tasks = [
            jobs.Task(
                make_job=functools.partial(self._job, shard.work, shard.dataset, shards_at_once=len(lanes)),
                then=functools.partial(self._end_shard, shard),
            )
            for shard in parts
        ]
        jobs.run_side_by_side(
            self.folder, tasks, lanes, runtime=self.runtime, sink=sink, stall_minutes=self.machine.stall_minutes
        )
        return sorted({gpu for lane in lanes for gpu in lane})

    def _end_shard(self, shard: shards.Shard) -> None:
        if self.step.is_trial:
            self._shard_starts.append(timing.first_photo_seconds(shard.work, shard.dataset))
        shards.gather(self.step, self.folder, shard)

    def _job(self, work: Path, dataset: Dataset, gpus: list[str], shards_at_once: int = 1) -> Job:
        job = jobs.make_job(
            self.step,
            self.folder,
            self.checkout,
            dataset,
            inputs=self.inputs,
            gpus=gpus,
            recompute=self.recompute,
            work=work,
        )
        job.environment["HFPL_SHARDS"] = str(shards_at_once * self.jobs_at_once)  # they share the cores
        if self.step.is_trial:
            job.environment["HFPL_HOST_MEMORY"] = str(self.folder / HOST_MEMORY)
        job.environment.update(self.machine.env)
        return job
