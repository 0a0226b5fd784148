"""The Slurm executor: a job per step, each waiting for its inputs, and one for the report."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import submitit
from submitit.core.utils import FailedJobError, FailedSubmissionError

from hfpl_patch.campaign import outcomes
from hfpl_patch.campaign.outcomes import Campaign
from hfpl_patch.campaign.slurm import cluster
from hfpl_patch.campaign.slurm.cluster import Queued
from hfpl_patch.campaign.slurm.job import SlurmJob
from hfpl_patch.campaign.slurm.profile import Amounts, Options, Profile
from hfpl_patch.campaign.workload import Work
from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest.model import Resources

REPORT = "report"
REPORT_RESOURCES = Resources(gpus=1, cpus=1, memory_gb=4, hours=0.5)
# Without a number of tasks, srun starts one for every `cpus-per-task` cores of the job. Slurm grants more cores than
# were asked for on nodes with hyperthreads, under MaxMemPerCPU and in exclusive partitions.
EVERY_JOB: Options = {"nodes": 1, "ntasks": 1, "requeue": True, "kill-on-invalid-dep": "yes"}
# With these, a training script takes itself for one process of many.
TORCHRUN_VARIABLES = ("LOCAL_RANK", "LOCAL_WORLD_SIZE", "MASTER_ADDR", "MASTER_PORT", "RANK", "WORLD_SIZE")
POLL = 2  # seconds at first; it grows, to spare the controller
SLOWEST_POLL = 60


@dataclass
class Submission:
    """Checks the jobs that a campaign still needs, and submits them.

    `queue` must have been read before the finished steps were, or a job could end unseen between the two.
    """

    work: Work
    profile: Profile
    queue: dict[str, Queued]
    options: dict[str, Options] = field(default_factory=dict)
    ids: dict[str, str] = field(default_factory=dict)  # of the jobs that will do the steps
    waits: dict[str, list[str]] = field(default_factory=dict)  # for room on the disk

    def __post_init__(self) -> None:
        if "%" in str(self.work.workspace.root):
            raise UserError("Slurm reads '%' in a path as a pattern. Choose a --workspace without it.")
        self.waits = self.work.budget.waits()
        self.options = self._choose_options()
        self._check_options()
        for key in self.work.todo:
            if self._can_keep_job(key):
                self.ids[key] = self.queue[key].id

    def _choose_options(self) -> dict[str, Options]:
        """Return each job's sbatch options, which serve for both the check and the submission."""
        profile = self.profile.model_copy(update={"sbatch": {**cluster.default_options(), **self.profile.sbatch}})
        nodes = cluster.nodes()
        largest = Amounts(gpus=nodes.gpus or None, cpus=nodes.cpus, memory_gb=nodes.memory_mb / 1024, hours=None)
        options = {}
        for key in self.work.todo:
            node = self.work.graph.nodes[key]
            max_gpus = node.step.max_gpus if self.work.runners[0].gpus else 0
            if node.step.spec.shard and max_gpus:
                max_gpus = None  # each shard takes one of as many as the profile asks for
            options[key] = EVERY_JOB | profile.options(node.step.name, node.resources, max_gpus, largest)
        options[REPORT] = EVERY_JOB | profile.options(REPORT, REPORT_RESOURCES, max_gpus=0, largest=largest)
        return options

    def _check_options(self) -> None:
        """Try each distinct request once."""
        checked = []
        for key, options in self.options.items():
            if options in checked:
                continue
            if reason := cluster.refusal(options):
                cure = "Change the site profile"
                for name, option in cluster.DEFAULT_VARIABLES.items():
                    if name in os.environ and os.environ[name] == options.get(option):
                        cure += f" or {name}"
                raise UserError(f"Slurm would never start the job {key}. {cure}: {reason}")
            checked.append(options)

    def _can_keep_job(self, key: str) -> bool:
        """Whether the step has a job that will do it, after jobs that are kept too."""
        job = self.queue.get(key)
        if job is None or not job.can_finish:
            return False
        if job.state == "RUNNING" and self._state(key) == "failed":
            return False
        return all(i in self.ids for i in self._inputs(key))

    def submit(self, campaign: Campaign, earlier: Campaign | None, file: Path, say: Callable[[str], None]) -> int:
        """Submit the steps that have no job, and the report. Return the number of new jobs for steps."""
        if ignored := cluster.ignored_variables():
            say(f"Ignoring {', '.join(ignored)}: the jobs' options come from the site profile.")
        new = [key for key in self._in_order() if key not in self.ids]
        self._withdraw([*new, campaign.report_key], campaign, earlier)
        submitted = 0
        with _without_option_variables():
            for key in new:
                try:
                    if self._submit_step(key, file):
                        submitted += 1
                except UserError as error:
                    raise UserError(
                        f"Slurm took {submitted} of {len(new)} jobs. Repeat the command for the rest. {error}"
                    ) from error
                if submitted and submitted % 100 == 0:
                    say(f"{submitted} of {len(new)} jobs submitted")
            if self.work.todo:
                self._submit_report(campaign, file)
        return submitted

    def _in_order(self) -> list[str]:
        """The steps to do, run by run, but each after all that it waits for."""
        ordered: dict[str, None] = {}

        def add(key: str) -> None:
            for earlier in (*self._inputs(key), *self.waits.get(key, [])):
                if earlier not in ordered:
                    add(earlier)
            ordered[key] = None

        for key in self.work.todo:
            add(key)
        return list(ordered)

    def _state(self, key: str) -> str | None:
        return outcomes.outcome(self.work.workspace, key).state

    def _inputs(self, key: str) -> list[str]:
        return [i for i in self.work.graph.nodes[key].inputs if i in self.options]

    def _withdraw(self, replaced: list[str], campaign: Campaign, earlier: Campaign | None) -> None:
        """Cancel the jobs that get a successor, and those that wait for code or data that has since changed."""
        outdated = set(earlier.todo if earlier else ()) - self.work.graph.nodes.keys()
        outdated -= outcomes.needed_by_others(self.work.workspace, {campaign.name}, self.queue)
        waiting = [key for key in outdated if key in self.queue and self.queue[key].state == "PENDING"]
        cluster.cancel(self.queue[key] for key in (*replaced, *waiting) if key in self.queue)

    def _submit_step(self, key: str, file: Path) -> bool:
        """Submit one step, unless an input has failed meanwhile. Return whether it was submitted."""
        for is_retry in (False, True):
            inputs = [i for i in self._inputs(key) if self._state(i) != "done"]
            if any(i not in self.ids for i in inputs):
                return False
            try:
                job = SlurmJob(file, key, minutes=int(self.options[key]["time"]), idle_timeouts=self.profile.timeouts)
                turn = [
                    other for other in self.waits.get(key, []) if other in self.ids and self._state(other) != "done"
                ]
                self.ids[key] = self._sbatch(key, job, self.options[key], after={"afterok": inputs, "afterany": turn})
                break
            except UserError as error:
                if is_retry or "dependency" not in str(error).lower():
                    raise
                self._drop_ended()  # Slurm forgets a job some minutes after its end
        return True

    def _submit_report(self, campaign: Campaign, file: Path) -> None:
        self._drop_ended()
        last = self.ids.keys() - {i for key in self.ids for i in self._inputs(key)}
        job = SlurmJob(file, key=None, minutes=int(self.options[REPORT]["time"]), idle_timeouts=self.profile.timeouts)
        self._sbatch(campaign.report_key, job, self.options[REPORT], after={"afterany": sorted(last)})

    def _drop_ended(self) -> None:
        queue = cluster.queue(self.work.workspace)
        self.ids = {key: number for key, number in self.ids.items() if key in queue}

    def _sbatch(self, key: str, job: SlurmJob, options: Options, after: dict[str, list[str]]) -> str:
        """Submit a job that waits for the steps in `after`, each in the way that its key names. Return its id."""
        conditions = [":".join([kind, *(self.ids[other] for other in keys)]) for kind, keys in after.items() if keys]
        # The job itself decides when it has timed out too often.
        executor = submitit.SlurmExecutor(self.work.workspace.jobs / key, max_num_timeout=sys.maxsize)
        executor.update_parameters(
            job_name=cluster.job_name(self.work.workspace, key),
            time=options["time"],
            setup=self.profile.setup,
            stderr_to_stdout=True,
            wckey=None,
            dependency=",".join(conditions) or None,
            srun_args=[
                "--ntasks=1",
                f"--cpus-per-task={options['cpus-per-task']}",  # Slurm 22.05 does not pass sbatch's count on
                "--export=ALL",  # else a profile's `export` also keeps what `setup` has loaded from the step
            ],
            additional_parameters=options,
        )
        try:
            return executor.submit(job).job_id
        except (FailedJobError, FailedSubmissionError) as error:
            raise UserError(" ".join(str(error).split())) from error


def wait(workspace: Workspace, campaign: Campaign, say: Callable[[str], None]) -> None:
    """Wait until the campaign's jobs have left the queue, or all that remain are stuck. Say which those are."""
    keys = {*campaign.todo, campaign.report_key}
    started = time.monotonic()
    while True:
        jobs = {key: job for key, job in cluster.queue(workspace).items() if key in keys}
        if all(job.is_stuck for job in jobs.values()):
            break
        time.sleep(min(POLL + (time.monotonic() - started) / 100, SLOWEST_POLL))
    if jobs:
        causes = [f"{key} (job {job.id}: {job.reason})" for key, job in jobs.items() if not job.waits_for_stuck_job]
        say(f"Slurm will not start {some(causes)}. Repeating the command replaces the {len(jobs)} jobs that are left.")


@contextlib.contextmanager
def _without_option_variables() -> Iterator[None]:
    """Hide the variables that would change a job. submitit hands this process's environment to sbatch."""
    names = (os.environ.keys() - cluster.environment().keys()).union(TORCHRUN_VARIABLES)
    hidden = {name: os.environ.pop(name) for name in names if name in os.environ}
    try:
        yield
    finally:
        os.environ.update(hidden)
