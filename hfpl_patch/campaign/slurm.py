"""The Slurm executor: a job per step, each waiting for its inputs, and one for the report."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import submitit
from submitit.core.utils import FailedJobError, FailedSubmissionError

from ..errors import UserError
from ..manifest.model import Resources
from . import cluster, ledger
from .cluster import Queued
from .ledger import Campaign
from .profile import Amounts, Options, Profile
from .slurm_job import SlurmJob
from .work import Work

REPORT = "report"
REPORT_RESOURCES = Resources(gpus=1, cpus=1, memory_gb=4, hours=0.5)


@dataclass
class Submission:
    """`queue` must have been read before the finished steps were, or a job could end unseen between the two."""

    work: Work
    profile: Profile
    queue: dict[str, Queued]
    options: dict[str, Options] = field(default_factory=dict)
    ids: dict[str, str] = field(default_factory=dict)  # of the jobs that will do the steps

    def __post_init__(self) -> None:
        if "%" in str(self.work.workspace.root):
            raise UserError("Slurm reads '%' in a path as a pattern. Choose a --workspace without it.")
        nodes, with_gpus = cluster.nodes(), bool(self.work.runners[0].gpus)
        largest = Amounts(gpus=nodes.gpus or None, cpus=nodes.cpus, memory_gb=nodes.memory_mb / 1024, hours=None)
        for key in self.work.todo:
            node = self.work.graph.nodes[key]
            max_gpus = node.step.max_gpus if with_gpus else 0
            self.options[key] = self.profile.options(node.step.name, node.resources, max_gpus, largest)
            job = self.queue.get(key)
            has_failed = job and job.state == "RUNNING" and self._state(key) == "failed"
            if job and job.can_finish and not has_failed and all(i in self.ids for i in self._inputs(key)):
                self.ids[key] = job.id
        self.options[REPORT] = self.profile.options(REPORT, REPORT_RESOURCES, 0, largest)
        for key, options in {str(options): (key, options) for key, options in self.options.items()}.values():
            if reason := cluster.refusal(options):
                raise UserError(f"Slurm would never start the job {key}. Change the site profile: {reason}")

    def submit(self, campaign: Campaign, earlier: Campaign | None, file: Path, say: Callable[[str], None]) -> int:
        """Returns the number of new jobs for steps."""
        new = [key for key in self.work.todo if key not in self.ids]
        self._withdraw([*new, campaign.report_key], campaign, earlier)
        submitted = 0
        with _outside_any_job():
            for key in new:
                try:
                    submitted += self._submit_step(key, file)
                except UserError as error:
                    raise UserError(
                        f"Slurm took {submitted} of {len(new)} jobs. Repeat the command for the rest. {error}"
                    ) from error
                if submitted and submitted % 100 == 0:
                    say(f"{submitted} of {len(new)} jobs submitted")
            if self.work.todo:
                self._submit_report(campaign, file)
        return submitted

    def _state(self, key: str) -> str | None:
        return ledger.outcome(self.work.workspace, key)["state"]

    def _inputs(self, key: str) -> list[str]:
        return [i for i in self.work.graph.nodes[key].inputs if i in self.options]

    def _withdraw(self, replaced: list[str], campaign: Campaign, earlier: Campaign | None) -> None:
        """Cancel the jobs that get a successor, and those that wait for code or data that has since changed."""
        outdated = set(earlier.todo if earlier else ()) - self.work.graph.nodes.keys()
        outdated -= ledger.needed_by_others(self.work.workspace, {campaign.name}, self.queue)
        waiting = [key for key in outdated if key in self.queue and self.queue[key].state == "PENDING"]
        cluster.cancel(self.queue[key] for key in (*replaced, *waiting) if key in self.queue)

    def _submit_step(self, key: str, file: Path) -> bool:
        """Not if an input has failed meanwhile."""
        for is_retry in (False, True):
            inputs = [i for i in self._inputs(key) if self._state(i) != "done"]
            if any(i not in self.ids for i in inputs):
                return False
            try:
                self.ids[key] = self._sbatch(key, SlurmJob(file, key), self.options[key], "afterok", inputs)
                break
            except UserError as error:
                if is_retry or "dependency" not in str(error).lower():
                    raise
                self._drop_ended()  # Slurm forgets a job some minutes after its end
        return True

    def _submit_report(self, campaign: Campaign, file: Path) -> None:
        self._drop_ended()
        last = self.ids.keys() - {i for key in self.ids for i in self._inputs(key)}
        self._sbatch(campaign.report_key, SlurmJob(file, None), self.options[REPORT], "afterany", sorted(last))

    def _drop_ended(self) -> None:
        queue = cluster.queue(self.work.workspace)
        self.ids = {key: number for key, number in self.ids.items() if key in queue}

    def _sbatch(self, key: str, job: SlurmJob, options: Options, condition: str, after: list[str]) -> str:
        executor = submitit.SlurmExecutor(self.work.workspace.jobs / key, max_num_timeout=self.profile.timeouts)
        executor.update_parameters(
            job_name=cluster.job_name(self.work.workspace, key),
            time=options["time"],
            setup=self.profile.setup,
            stderr_to_stdout=True,
            wckey=None,
            dependency=":".join([condition, *(self.ids[i] for i in after)]) if after else None,
            # Slurm 22.05 does not pass sbatch's count on to srun.
            srun_args=[f"--cpus-per-task={options['cpus-per-task']}"],
            additional_parameters={"requeue": True, "kill-on-invalid-dep": "yes", **options},
        )
        try:
            return executor.submit(job).job_id
        except (FailedJobError, FailedSubmissionError) as error:
            raise UserError(" ".join(str(error).split())) from error


@contextlib.contextmanager
def _outside_any_job() -> Iterator[None]:
    """Jobs inherit the environment, and srun would take an enclosing job's variables for its options."""
    kept = {name: value for name, value in os.environ.items() if name.startswith("SLURM_CONF")}
    with submitit.helpers.clean_env() if "SLURM_JOB_ID" in os.environ else contextlib.nullcontext():
        os.environ.update(kept)
        yield
