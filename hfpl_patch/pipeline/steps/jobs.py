"""Starts a step's processes in its folder, and keeps its log."""

import collections
import concurrent.futures
import contextlib
import json
import os
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.following.watchdog import Watchdog
from hfpl_patch.pipeline.machine import STALL_MINUTES
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.file_names import AUTOCAST, CURVE, GPU_PEAKS, LOG, REPORT, RESUME
from hfpl_patch.pipeline.steps import workdir
from hfpl_patch.runtimes.base import Job, Runtime, Sink
from hfpl_patch.runtimes.processes import MARK
from hfpl_patch.upstream.checkout import Checkout

STOP_AGAIN = 1  # seconds; a shard may have started just as the others were stopped


@dataclass(frozen=True)
class Task:
    """A job that is made once its GPUs are known, and what to do when it has succeeded."""

    make_job: Callable[[list[str]], Job]
    then: Callable[[], None]


def variables_of(step: PlannedStep, python_path: list[str]) -> dict[str, str]:
    """Those of a step's variables that are the same on every machine. `python_path` is that of its repository."""
    folders = ["repo/hfpl/compat/site", *(f"repo/{folder}" for folder in python_path), "repo", "tools"]
    return {
        "PYTHONPATH": os.pathsep.join(folders),
        "PYTHONUNBUFFERED": "1",
        "PYTHONDONTWRITEBYTECODE": "1",
        "PYTHONHASHSEED": "0",
        "TORCH_HOME": "torch",
        **({"HFPL_AUTOCAST": ",".join(step.autocast)} if step.autocast else {}),
        "HFPL_SETTINGS": json.dumps(step.hooks),
        "HFPL_SEED": str(step.seed),
    }


def make_job(
    step: PlannedStep,
    folder: Path,
    checkout: Checkout,
    dataset: Dataset,
    inputs: dict[str, Path],
    gpus: list[str],
    recompute: bool = False,
    work: Path | None = None,
) -> Job:
    """Lay out the working directory, by default `folder`/work. `inputs` are by the path where the step finds them."""
    work = work or folder / "work"
    numbers = {path: inputs[path].read_text() for path, s in step.inputs.items() if s.output.kind == "number"}
    # An input may itself be a link to the user's weight file.
    links = {"repo": checkout.path, **{path: inputs[path].resolve() for path in inputs if path not in numbers}}
    environment = {
        **variables_of(step, checkout.repository.python_path),
        "HFPL_GPUS": str(len(gpus)),
        "HFPL_REPORT": REPORT,
        "HFPL_GPU_PEAKS": str(work / GPU_PEAKS),
        "HFPL_CURVE": str(folder / CURVE),
        "HFPL_RESUME": str(folder / RESUME),
        MARK: str(folder),
        **{name: os.environ[name] for name in ["OMP_NUM_THREADS", "HFPL_SAVE_SECONDS"] if name in os.environ},
    }
    if step.ranks and sys.platform == "linux":  # else the ranks look for each other at the host's name
        environment |= {"GLOO_SOCKET_IFNAME": "lo", "NCCL_SOCKET_IFNAME": "lo"}
    if recompute and step.spec.gpu_memory:
        environment["HFPL_RECOMPUTE"] = ",".join(step.spec.gpu_memory.recompute)
    if step.autocast:
        environment["HFPL_AUTOCAST_NOTES"] = str(folder / AUTOCAST)
    return Job(
        arguments=[numbers.get(argument, argument) for argument in step.arguments],
        cwd=work,
        environment=environment,
        writable=folder,
        readable=workdir.lay_out(work, step, dataset, links),
        gpus=gpus,
    )


def run(
    job: Job, runtime: Runtime, sink: Sink, stall_minutes: float = STALL_MINUTES, needs_whole_log: bool = False
) -> None:
    """Run the job to its end. Raises unless its exit status is 0.

    A log that cannot be written stops nothing, unless a result is to be read from it.
    """
    with _supervised(job.writable, job.gpus, runtime, sink, stall_minutes, needs_whole_log) as log:
        _require_success(runtime.run(job, log))


def run_side_by_side(
    folder: Path, tasks: list[Task], lanes: list[list[str]], *, runtime: Runtime, sink: Sink, stall_minutes: float
) -> None:
    """Run the tasks, one at a time in each lane, with that lane's GPUs. The first failure stops them all."""
    waiting = collections.deque(tasks)

    def work_off(gpus: list[str], log: Sink) -> None:
        while True:
            try:
                task = waiting.popleft()
            except IndexError:
                return
            _require_success(runtime.run(task.make_job(gpus), log))
            task.then()

    every_gpu = [gpu for lane in lanes for gpu in lane]
    with (
        _supervised(folder, every_gpu, runtime, sink, stall_minutes) as log,
        concurrent.futures.ThreadPoolExecutor(len(lanes)) as pool,
    ):
        futures = [pool.submit(work_off, gpus, log) for gpus in lanes]
        try:
            for future in concurrent.futures.as_completed(futures):
                future.result()
        finally:
            waiting.clear()
            while not all(future.done() for future in futures):
                with contextlib.suppress(UserError):  # then the lanes have lost the engine too, and end
                    store.kill_processes(folder, runtime.name)
                concurrent.futures.wait(futures, timeout=STOP_AGAIN)


@contextlib.contextmanager
def _supervised(
    folder: Path, gpus: list[str], runtime: Runtime, sink: Sink, stall_minutes: float, needs_whole_log: bool = False
) -> Iterator[Sink]:
    """Note the step as running, and watch it. Yields the function that logs its output, from any thread."""
    lock = threading.Lock()
    with (folder / LOG).open("wb", buffering=0) as file, store.running(folder, runtime.name):

        def write(chunk: bytes) -> None:
            while chunk:  # on a full disk, a write may take only a part
                chunk = chunk[file.write(chunk) :]

        def log(chunk: bytes) -> None:
            with lock:
                with contextlib.nullcontext() if needs_whole_log else contextlib.suppress(OSError):
                    write(chunk)
                with contextlib.suppress(OSError):
                    sink(chunk)

        watchdog = Watchdog(folder, gpus, minutes=stall_minutes, log=file.write)
        try:
            with watchdog:
                yield log
        except UserError as error:
            if not watchdog.has_fired:
                raise
            raise UserError(
                f"it showed no output, no new file and no use of a processor or GPU for {stall_minutes:g} minutes, so "
                "it was stopped. Its Python stacks end the log. If it was only waiting, raise --stall-minutes."
            ) from error


def _require_success(status: int) -> None:
    if status in (137, -9):
        raise UserError(f"exit status {status}: it was killed, most often for lack of memory.")
    if status != 0:
        raise UserError(f"exit status {status}.")
