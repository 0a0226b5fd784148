"""What runs inside a Slurm job."""

import dataclasses
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from submitit.helpers import DelayedSubmission

from hfpl_patch.campaign.workload import Work
from hfpl_patch.core.errors import UserError
from hfpl_patch.pipeline.runs.runner import Runner
from hfpl_patch.runtimes import nvidia
from hfpl_patch.runtimes.probe import check_gpus

NOTICE = 3  # seconds in which a preemption's own signal may follow SIGTERM


@dataclass
class SlurmJob:
    file: Path
    key: str | None  # None: the report
    minutes: int = 0  # its time limit
    idle_timeouts: int = 0  # how often it may yet run out of time without having saved any work
    started: float = 0
    progress_at_start: str = ""

    def __call__(self) -> None:
        # submitit ignores SIGTERM, so a cancelled job would end by SIGKILL and leave its container running.
        signal.signal(signal.SIGTERM, _unwind)
        try:
            self.started = time.monotonic()
            work = Work.load(self.file)
            if self.key is None:
                print(work.report())
                return
            self.progress_at_start = work.progress(self.key)
            if not work.run(self.key, _allocated_gpus):
                sys.exit(1)
        except KeyboardInterrupt:
            time.sleep(NOTICE)
            sys.exit(130)

    def checkpoint(self) -> DelayedSubmission | None:
        """submitit calls this at a preemption or a time limit, and requeues the job unless it gets None."""
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        # Slurm does not say which of the two it is. This is submitit's own rule.
        has_timed_out = (time.monotonic() - self.started) / 60 >= min(0.8 * self.minutes, self.minutes - 10)
        has_progressed = self.key is not None and Work.load(self.file).progress(self.key) != self.progress_at_start
        if has_progressed or not has_timed_out:
            return DelayedSubmission(self)
        if self.idle_timeouts == 0:
            return None
        return DelayedSubmission(dataclasses.replace(self, idle_timeouts=self.idle_timeouts - 1))


def _unwind(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def _allocated_gpus(runner: Runner) -> list[str]:
    gpus = nvidia.allocated_gpus()
    if not gpus:
        raise UserError("the job has no GPU. Check 'gres' and 'gpu_sbatch' in the site profile.")
    check_gpus(runner.runtime, gpus)
    return gpus
