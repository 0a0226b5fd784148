"""A step's process tree on this machine: started in a session of its own, so that all of it can be stopped."""

import contextlib
import os
import select
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from hfpl_patch.core.errors import UserError
from hfpl_patch.runtimes.base import Job, Sink

MARK = "HFPL_STEP_FOLDER"  # inherited by every worker, so that all can be found again
STOP_TIMEOUT = 10  # seconds; a process that waits for a lost file server dies only later


def marked(folder: Path) -> list[psutil.Process]:
    """Find the processes of the step that works in `folder`, including those within an Apptainer container."""
    processes = psutil.process_iter(["environ"])
    return [process for process in processes if (process.info["environ"] or {}).get(MARK) == str(folder)]


def stop_all(folder: Path) -> None:
    """Kill the processes of the step that works in `folder`, and all others in their sessions."""
    for session in {_session(process.pid) for process in marked(folder)}:
        if session is not None and session != os.getsid(0):
            _kill_session(session)


def _session(pid: int) -> int | None:
    try:
        return os.getsid(pid)
    except (ProcessLookupError, PermissionError):
        return None


def _kill_session(session: int) -> None:
    """Kill a session's processes, and wait until they have gone.

    Its first process group would not do: Apptainer puts squashfuse_ll, which serves the image, into another.
    """
    deadline = time.monotonic() + STOP_TIMEOUT
    while time.monotonic() < deadline:
        any_alive = False
        for pid in psutil.pids():
            if _session(pid) == session:
                with contextlib.suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                    process = psutil.Process(pid)
                    process.kill()
                    if process.status() != psutil.STATUS_ZOMBIE:
                        any_alive = True
        if not any_alive:
            return
        time.sleep(0.05)


def device_variables(job: Job) -> dict[str, str]:
    """Return the variables that show a process its job's GPUs and no others."""
    return {"CUDA_VISIBLE_DEVICES": ",".join(job.gpus), "CUDA_DEVICE_ORDER": "PCI_BUS_ID"}


def run(command: list[str], environment: dict[str, str], job: Job, sink: Sink) -> int:
    """Run `command`, pass its output to `sink`, and return its exit status. Leaves nothing running."""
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
            _kill_session(process.pid)


def interact(command: list[str], environment: dict[str, str], job: Job) -> int:
    """Run `command` with this process's input and output. Ctrl-C is meant for it, and so does not end us."""
    try:
        process = subprocess.Popen(command, cwd=job.cwd, env=environment | {MARK: str(job.writable)})
    except (FileNotFoundError, PermissionError) as error:
        raise UserError(f"cannot run {command[0]}: {error.strerror}.") from error
    try:
        with _without_ctrl_c():
            return process.wait()
    finally:
        for left in marked(job.writable):  # they share our session, which `stop_all` spares
            with contextlib.suppress(psutil.Error):
                left.kill()


@contextlib.contextmanager
def _without_ctrl_c() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
