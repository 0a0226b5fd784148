"""Asks Slurm, and tells it. Only squeue knows the jobs: not every site has accounting."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ..errors import UserError
from ..files import digest
from ..workspace import Workspace

LIVE = ("PENDING", "CONFIGURING", "RUNNING", "SUSPENDED", "REQUEUED")
# Reasons for which a job waits for ever.
STUCK = re.compile("DependencyNeverSatisfied|JobHoldMaxRequeue|launch failed|Partition(Config|TimeLimit)|PerJob")


@dataclass(frozen=True)
class Queued:
    id: str
    state: str
    reason: str
    dependency: str

    @property
    def can_finish(self) -> bool:
        return self.state in LIVE and not STUCK.search(self.reason) and "(failed)" not in self.dependency


@dataclass(frozen=True)
class Nodes:
    """The most that any node has."""

    cpus: int
    memory_mb: int
    gpus: int


def _ask(*command: str) -> "subprocess.CompletedProcess[str]":
    if shutil.which(command[0]) is None:
        raise UserError(f"{command[0]} was not found. Use a login node of the cluster, or --executor local.")
    # These variables filter squeue and scancel, which would hide jobs.
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SINFO_", "SCANCEL_"))}
    return subprocess.run(command, capture_output=True, text=True, env=environment, stdin=subprocess.DEVNULL)


def _lines(*command: str) -> list[str]:
    answer = _ask(*command)
    if answer.returncode != 0:
        raise UserError(f"Slurm did not answer. {command[0]} said: {answer.stderr.strip()}")
    return answer.stdout.splitlines()


def job_name(workspace: Workspace, key: str) -> str:
    """Jobs are found by name, so none is lost when a submission is killed."""
    return f"{key}.hfpl-{digest(str(workspace.root))[:6]}"


def queue(workspace: Workspace) -> dict[str, Queued]:
    """The workspace's jobs by key. Of two for one step, that which can finish."""
    ending = job_name(workspace, "")
    lines = _lines("squeue", "--all", "--noheader", f"--user={os.getuid()}", "--format=%i|%T|%r|%E|%j")
    rows = [line.split("|", 4) for line in lines if line.endswith(ending)]
    jobs = [(name.removesuffix(ending), Queued(*facts)) for *facts, name in rows]
    return dict(sorted(jobs, key=lambda job: job[1].can_finish))


def cancel(jobs: Iterable[Queued]) -> None:
    """Newest first, so that none starts because an older one has ended."""
    if ids := sorted((job.id for job in jobs), key=int, reverse=True):
        _lines("scancel", "--quiet", *ids)


def nodes() -> Nodes:
    rows = [line.split("|") for line in _lines("sinfo", "--Node", "--noheader", "--format=%c|%m|%G")]
    if not rows:
        raise UserError("sinfo lists no node that you may use.")
    gpus = [sum(map(int, re.findall(r"(?:^|,)gpu:(?:[^:,(]+:)?(\d+)(?=$|[,(])", gres))) for _, _, gres in rows]
    return Nodes(max(int(row[0]) for row in rows), max(int(row[1]) for row in rows), max(gpus))


def refusal(options: Mapping[str, bool | int | str]) -> str | None:
    """Why a job with these options could never start. sbatch itself would accept many such, and leave them pending."""
    flags = [f"--{key}" if value is True else f"--{key}={value}" for key, value in options.items() if key != "hold"]
    answer = _ask("sbatch", "--test-only", *flags, "--wrap=true")
    if answer.returncode != 0:
        return f"{' '.join(flags)}: {' '.join(answer.stderr.split())}"
    for partition in re.findall(r"in partition (\S+)", answer.stderr):  # the test itself overlooks its time limit
        for limit in _lines("sinfo", "--noheader", f"--partition={partition}", "--format=%l"):
            if (hours := _hours(limit)) and int(options["time"]) > hours * 60 + 0.5:
                return f"partition {partition} allows {hours:g} hours. Choose another, or lower 'limits'."
    return None


def _hours(limit: str) -> float | None:
    """Of Slurm's [days-][hours:]minutes:seconds; None for 'infinite'."""
    match = re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):\d+", limit.strip())
    return None if match is None else int(match[1] or 0) * 24 + int(match[2] or 0) + int(match[3]) / 60
