"""One `reproduce`, from the runs of a table to their summary."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from hfpl_patch.campaign import budget, finished, outlook, step_graph, summary
from hfpl_patch.campaign.executors import Executor, LocalExecutor, SlurmExecutor
from hfpl_patch.campaign.slurm import cluster, profile
from hfpl_patch.campaign.summary import Summary
from hfpl_patch.campaign.workload import WriteReport
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.hardware import usable_cores
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets import loading
from hfpl_patch.manifest import Manifest
from hfpl_patch.pipeline.checks import placement
from hfpl_patch.pipeline.checks.placement import Setup
from hfpl_patch.pipeline.events import Listener, Note
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.planning.disk import free_gb
from hfpl_patch.pipeline.planning.plan import Plan, make_plan
from hfpl_patch.pipeline.planning.table_runs import Entry

CORES_PER_JOB = 8


@dataclass(frozen=True, kw_only=True)
class Reproduction:
    manifest: Manifest
    workspace: Workspace
    table: str
    entries: list[Entry]
    machine: Machine
    executor: Executor
    keep: str
    on_event: Listener

    def __post_init__(self) -> None:
        if isinstance(self.executor, SlurmExecutor) and self.machine.gpus not in ("auto", "all", "none"):
            raise UserError(
                "Slurm picks the GPUs: give --gpus auto, all or none, and set 'limits' in the site profile."
            )

    @property
    def is_smoke(self) -> bool:
        return self.entries[0].request.smoke

    def preview(self, data: Mapping[str, loading.Data], given: Collection[str] = ()) -> Summary:
        """Say what would run. Needs neither the data nor the cluster, and writes nothing.

        `given` are the datasets for which the user has named a folder, be it among `data` or not.
        """
        runtime, on_cpu = self.machine.open_runtime(self.workspace), self.machine.gpus == "none"
        if isinstance(self.executor, SlurmExecutor):
            lanes = profile.load(self.executor.profile, self.manifest).lanes
        elif self.machine.gpus in ("auto", "all", "none"):
            # Unlike a real start, "all" may find none: a dry run can be made anywhere.
            machine = dataclasses.replace(self.machine, gpus="none" if on_cpu else "auto")
            found = placement.here(machine, self.workspace, self.on_event, smoke=self.is_smoke)
            runtime, lanes = found.runtime, len(found.gpus) or _cpu_jobs(self.executor)
            on_cpu = on_cpu or (self.machine.gpus == "auto" and self.is_smoke and not found.gpus)
        else:
            lanes = len(self.machine.gpus.split(","))
        steps = step_graph.build(self._plans("cpu" if on_cpu else "cuda", data))
        done = finished.recorded(steps, self.manifest, self.workspace, runtime.identity())
        room = budget.plan(steps, steps.remaining(done), keep=self.keep, lanes=lanes, free_gb=free_gb(self.workspace))
        result = summary.describe(self.manifest, self.table, entries=self.entries, steps=steps, done=done, room=room)
        needs = outlook.of(
            self.manifest, self.workspace, steps, steps.remaining(done), given={*data, *given}, has_gpus=not on_cpu
        )
        result = result.model_copy(update={"pipelines": needs})
        if isinstance(self.executor, SlurmExecutor):
            site = profile.load(self.executor.profile, self.manifest)
            requests = summary.requests(site, steps, steps.remaining(done), has_gpus=not on_cpu)
            return result.model_copy(update={"requests": requests})
        return result

    def run(self, data: Mapping[str, loading.Data], write_report: WriteReport) -> Summary:
        """Check all runs, and hand their unfinished steps to the executor. `data` has a folder for each dataset."""
        from hfpl_patch.campaign import launch
        from hfpl_patch.campaign.slurm import submission
        from hfpl_patch.pipeline.checks.preflight import check

        back_end: launch.Local | profile.Profile
        if isinstance(self.executor, SlurmExecutor):
            back_end = profile.load(self.executor.profile, self.manifest)
            found = self._on_the_cluster(back_end)
        else:
            found = placement.here(self.machine, self.workspace, self.on_event, smoke=self.is_smoke)
            back_end = launch.Local(found.gpus, cpu_jobs=_cpu_jobs(self.executor))
        plans = self._plans(found.device, data)
        runners = check(
            self.manifest,
            self.workspace,
            plans,
            data=data,
            setup=found,
            on_event=self.on_event,
            probe=isinstance(back_end, launch.Local),
            is_campaign=True,
        )
        launched = launch.launch(
            self.manifest,
            self.table,
            plans=plans,
            runners=runners,
            executor=back_end,
            check_disk=self.machine.check_disk,
            say=self._say,
            write_report=write_report,
            keep=self.keep,
        )
        is_queued = isinstance(self.executor, SlurmExecutor) and bool(launched.work.todo)
        if isinstance(self.executor, SlurmExecutor) and self.executor.wait:
            self._say(f"Submitted {launched.submitted} jobs; waiting. Ctrl-C leaves them in the queue.")
            submission.wait(self.workspace, launched.campaign, self._say)
            is_queued = False
        report = None if is_queued else launched.work.report()
        return summary.outcome(self.table, self.entries, launched, report)

    def _on_the_cluster(self, site: profile.Profile) -> Setup:
        """The jobs get their GPUs from Slurm, so placeholders stand for as many as a job can have."""
        count = 0 if self.machine.gpus == "none" else cluster.nodes().gpus
        if self.machine.gpus == "all":
            count = max(count, 1)
        gpus = ["allocated"] * min(count, site.limits.gpus or count)
        return Setup(
            runtime=self.machine.open_runtime(self.workspace),
            gpus=gpus,
            problems=placement.unasked_cpu(self.machine, gpus, smoke=self.is_smoke),
            machine=self.machine,
            card_gb=site.gpu_memory_gb,
        )

    def _plans(self, device: str, data: Mapping[str, loading.Data]) -> list[Plan]:
        outlines = {name: loading.outline_of(source) for name, source in data.items()}
        requests = [entry.request for entry in self.entries]
        return [make_plan(self.manifest, request, device, outlines.get(request.dataset)) for request in requests]

    def _say(self, text: str) -> None:
        self.on_event(Note(text))


def _cpu_jobs(executor: LocalExecutor) -> int:
    return executor.jobs or max(usable_cores() // CORES_PER_JOB, 1)
