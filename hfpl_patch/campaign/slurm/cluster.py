"""Asks Slurm, and tells it. Only squeue knows the jobs: not every site has accounting."""

import dataclasses
import os
import re
import shutil
import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import digest
from hfpl_patch.core.workspace import Workspace

LIVE = ("PENDING", "CONFIGURING", "RUNNING", "SUSPENDED", "REQUEUED")
HELD_AFTER_A_FAULT = ("REQUEUE_HOLD", "RESV_DEL_HOLD", "SPECIAL_EXIT")
# Reasons for which a pending job stays in the queue for ever.
STUCK = re.compile(
    r"requeued.held|requeued.in.held.state|JobHoldMaxRequeue|ReservationDeleted"
    r"|Partition(Config|TimeLimit)|BadConstraints|NotAllowed|MaxMemPerLimit|Max\w+Per(Job|Node)|QOSMin"
)

# Slurm's commands read options from variables. These would hide jobs from squeue, beat a job's #SBATCH lines, or
# reach its srun. So would those of a job from within which the user submits.
OPTION_VARIABLES = ("SBATCH_", "SCANCEL_", "SINFO_", "SLURM_", "SLURMD_", "SQUEUE_", "SRUN_")
# These say how to reach the controller, and every command needs them.
CONNECTION_VARIABLES = ("SLURM_CLUSTERS", "SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JWT", "SLURM_SACK_SOCKET")
# These say where a job runs and who pays. They count as options of the site profile, where that is silent.
DEFAULT_VARIABLES = {
    "SBATCH_ACCOUNT": "account",
    "SBATCH_CONSTRAINT": "constraint",
    "SBATCH_PARTITION": "partition",
    "SBATCH_QOS": "qos",
    "SBATCH_RESERVATION": "reservation",
    "SBATCH_WCKEY": "wckey",
}


@dataclass(frozen=True)
class Queued:
    """A job as squeue lists it."""

    id: str
    state: str
    reason: str
    dependency: str
    waits_for_stuck_job: bool = False

    @property
    def is_stuck(self) -> bool:
        """Whether it stays in the queue until somebody steps in. A hold that a person has set does not count."""
        if self.state == "PENDING" and STUCK.search(self.reason):
            return True
        return self.state in HELD_AFTER_A_FAULT or self.waits_for_stuck_job

    @property
    def can_finish(self) -> bool:
        """Whether it may yet do its step. Slurm itself removes a job whose input has failed."""
        input_has_failed = self.reason == "DependencyNeverSatisfied" or "(failed)" in self.dependency
        return self.state in LIVE and not self.is_stuck and not input_has_failed


@dataclass(frozen=True)
class Nodes:
    """The most that any node has."""

    cpus: int
    memory_mb: int
    gpus: int


def environment() -> dict[str, str]:
    """Return this process's variables, without those that Slurm's commands would take for options."""
    return {
        name: value
        for name, value in os.environ.items()
        if name in CONNECTION_VARIABLES or not name.startswith(OPTION_VARIABLES)
    }


def default_options() -> dict[str, str]:
    """Return the sbatch options that the user's variables may set."""
    return {option: os.environ[name] for name, option in DEFAULT_VARIABLES.items() if os.environ.get(name)}


def ignored_variables() -> list[str]:
    """Return the names of the user's other variables for sbatch."""
    return sorted(name for name in os.environ if name.startswith("SBATCH_") and name not in DEFAULT_VARIABLES)


def _ask(*command: str) -> "subprocess.CompletedProcess[str]":
    if shutil.which(command[0]) is None:
        raise UserError(f"{command[0]} was not found. Use a login node of the cluster, or --executor local.")
    return subprocess.run(command, capture_output=True, text=True, env=environment(), stdin=subprocess.DEVNULL)


def _lines(*command: str) -> list[str]:
    answer = _ask(*command)
    if answer.returncode != 0:
        raise UserError(f"Slurm did not answer. {command[0]} said: {answer.stderr.strip()}")
    return answer.stdout.splitlines()


def job_name(workspace: Workspace, key: str) -> str:
    """Name a step's job. Jobs are found by name, so none is lost when a submission is killed."""
    return f"{key}.hfpl-{digest(str(workspace.root))[:6]}"


def queue(workspace: Workspace) -> dict[str, Queued]:
    """Return the workspace's jobs by key. Of two for one step, return that which can finish."""
    ending = job_name(workspace, "")
    lines = _lines("squeue", "--all", "--noheader", f"--user={os.getuid()}", "--format=%i|%T|%r|%E|%j")
    rows = [line.split("|", 4) for line in lines if line.endswith(ending)]
    keys = [row[4].removesuffix(ending) for row in rows]
    jobs = _mark_dependents([Queued(id=row[0], state=row[1], reason=row[2], dependency=row[3]) for row in rows])
    return dict(sorted(zip(keys, jobs, strict=True), key=lambda pair: pair[1].can_finish))


def _mark_dependents(jobs: list[Queued]) -> list[Queued]:
    """Mark the jobs that wait for a stuck one, however indirectly. Slurm shows them as waiting in the usual way."""
    inputs = {job.id: set(re.findall(r":(\d+)", job.dependency)) for job in jobs}
    dependents: set[str] = set()
    found = {job.id for job in jobs if job.is_stuck}
    while found:
        found = {job.id for job in jobs if inputs[job.id] & found} - dependents
        dependents |= found
    return [dataclasses.replace(job, waits_for_stuck_job=job.id in dependents) for job in jobs]


def cancel(jobs: Iterable[Queued]) -> None:
    """Cancel jobs, the newest first, so that none starts because an older one has ended."""
    if ids := sorted((job.id for job in jobs), key=int, reverse=True):
        _lines("scancel", "--quiet", *ids)


def nodes() -> Nodes:
    rows = [line.split("|") for line in _lines("sinfo", "--Node", "--noheader", "--format=%c|%m|%G")]
    if not rows:
        raise UserError("sinfo lists no node that you may use.")
    return Nodes(
        cpus=max(int(cpus) for cpus, _, _ in rows),
        memory_mb=max(int(memory) for _, memory, _ in rows),
        gpus=max(count_gpus(gres) for _, _, gres in rows),
    )


def count_gpus(gres: str) -> int:
    """Count the GPUs in a list of generic resources. Releases of Slurm write gpu:2, gres:gpu:2 or gres/gpu:2."""
    counts = re.findall(r"(?:^|,)(?:gres[:/])?gpu:(?:[^:,(]+:)?(\d+)(?=$|[,(])", gres)
    return sum(int(count) for count in counts)


def refusal(options: Mapping[str, bool | int | str]) -> str | None:
    """Say why a job with these options could never start. sbatch would accept many such, and leave them pending."""
    flags = [f"--{key}" if value is True else f"--{key}={value}" for key, value in options.items() if key != "hold"]
    answer = _ask("sbatch", "--test-only", *flags, "--wrap=true")
    if answer.returncode != 0:
        return f"{' '.join(flags)}: {' '.join(answer.stderr.split())}"
    for partition in re.findall(r"in partition (\S+)", answer.stderr):  # the test itself overlooks its time limit
        for limit in _lines("sinfo", "--noheader", f"--partition={partition}", "--format=%l"):
            hours = _hours(limit)
            if hours and int(options["time"]) > hours * 60 + 0.5:
                return f"partition {partition} allows {hours:g} hours. Choose another, or lower 'limits'."
    return None


def _hours(limit: str) -> float | None:
    """Convert Slurm's [days-][hours:]minutes:seconds. Return None for 'infinite'."""
    match = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):\d+", limit.strip())
    if match is None:
        return None
    days, hours, minutes = (int(part or 0) for part in match.groups())
    return days * 24 + hours + minutes / 60
