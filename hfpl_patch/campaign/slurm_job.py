"""What runs inside a Slurm job."""

import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from submitit.helpers import DelayedSubmission

from ..errors import UserError
from ..pipeline.runner import Runner
from ..runtimes import nvidia
from ..runtimes.probe import check_gpus
from .work import Work

NOTICE = 3  # seconds in which a preemption's own signal may follow SIGTERM


@dataclass
class SlurmJob:
    file: Path
    key: str | None  # None: the report

    def __call__(self) -> None:
        # submitit ignores SIGTERM, so a cancelled job would end by SIGKILL and leave its container running.
        signal.signal(signal.SIGTERM, _unwind)
        try:
            work = Work.load(self.file)
            if self.key is None:
                print(work.report())
            elif not work.run(self.key, _allocated_gpus):
                sys.exit(1)
        except KeyboardInterrupt:
            time.sleep(NOTICE)
            sys.exit(130)

    def checkpoint(self) -> DelayedSubmission:
        """submitit calls this before it requeues the job. The step then starts from its beginning."""
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        return DelayedSubmission(self)


def _unwind(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def _allocated_gpus(runner: Runner) -> list[str]:
    gpus = nvidia.allocated_gpus()
    if not gpus:
        raise UserError("the job has no GPU. Check 'gres' and 'gpu_sbatch' in the site profile.")
    check_gpus(runner.runtime, gpus)
    return gpus
