"""A step's process tree on this machine: started in a group of its own, so that all of it can be stopped."""

import contextlib
import os
import select
import signal
import subprocess
from pathlib import Path

import psutil

from .base import Job, Sink

MARK = "HFPL_STEP_FOLDER"  # inherited by every worker, so that all can be found again


def stop_all(folder: Path) -> None:
    marked = [p for p in psutil.process_iter(["environ"]) if (p.info["environ"] or {}).get(MARK) == str(folder)]
    for process in marked:
        with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError):
            os.killpg(os.getpgid(process.pid), signal.SIGKILL)


def device_variables(job: Job) -> dict[str, str]:
    return {"CUDA_VISIBLE_DEVICES": ",".join(job.gpus), "CUDA_DEVICE_ORDER": "PCI_BUS_ID"}


def run(command: list[str], environment: dict[str, str], job: Job, sink: Sink) -> int:
    with subprocess.Popen(
        command,
        cwd=job.cwd,
        env=environment | {MARK: str(job.writable)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    ) as process:
        assert process.stdout is not None
        try:
            # Orphaned workers can hold the pipe open, so its end is not the only sign to stop.
            while (ready := select.select([process.stdout], [], [], 1)[0]) or process.poll() is None:
                if ready:
                    chunk = os.read(process.stdout.fileno(), 65536)
                    if not chunk:
                        break
                    sink(chunk)
            return process.wait()
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
