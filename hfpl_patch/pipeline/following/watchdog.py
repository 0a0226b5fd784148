"""Stops a step that has hung, so that it does not hold its GPU until somebody looks."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from hfpl_patch.runtimes import nvidia
from hfpl_patch.runtimes.processes import marked

CHECKS = 30  # in a row that find no sign of life. They are counted, so time asleep or suspended does not add up.
IDLE_SHARE = 0.03  # of one core; threads that only poll a queue use less
STACK_TIME = 0.5  # seconds that a process gets to print its stacks


class Watchdog:
    """Watches the step in `folder` while the `with` block runs it. `minutes` of 0 switch it off."""

    def __init__(self, folder: Path, gpus: list[str], minutes: float, log: Callable[[bytes], object]) -> None:
        self.folder, self.gpus, self.log = folder, gpus, log
        self.interval = minutes * 60 / CHECKS
        self.has_fired = False
        self._has_ended = threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._processor_seconds: dict[int, float] = {}

    def __enter__(self) -> "Watchdog":
        if self.interval:
            self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._has_ended.set()
        if self.interval:
            self._thread.join()

    def _watch(self) -> None:
        quiet_checks, files = 0, None
        while not self._has_ended.wait(self.interval):
            if self._is_computing():
                quiet_checks = 0
                continue
            # The log is one of the files. A step may have very many, so they are looked at only twice.
            if quiet_checks == 0:
                files = _state_of_files(self.folder)
            quiet_checks += 1
            if quiet_checks > CHECKS:
                if _state_of_files(self.folder) == files:
                    self._stop()
                    return
                quiet_checks = 0

    def _is_computing(self) -> bool:
        before, self._processor_seconds = self._processor_seconds, {}
        for process in marked(self.folder):
            with contextlib.suppress(psutil.Error):
                times = process.cpu_times()
                self._processor_seconds[process.pid] = sum(times[:4])  # with that of its children which have ended
        if not self._processor_seconds:
            return True  # they cannot be seen, as in a Docker engine on another machine
        used = sum(seconds - before.get(pid, 0) for pid, seconds in self._processor_seconds.items())
        return used > IDLE_SHARE * self.interval or nvidia.utilisation(self.gpus) > 0

    def _stop(self) -> None:
        self.has_fired = True
        processes = marked(self.folder)
        for process in reversed(processes):  # the script itself comes last, and so ends the log
            with contextlib.suppress(psutil.Error, OSError):
                if "python" in Path(process.exe()).name.lower():
                    self.log(f"\nhfpl-patch: the step has stalled. The stacks of process {process.pid}:\n".encode())
                    process.send_signal(signal.SIGURG)  # see compat/supervision.py
                    time.sleep(STACK_TIME)
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()


def _state_of_files(folder: Path) -> tuple[int, int, int]:
    """Figures that change when a file in `folder` is added or written to."""
    facts = []
    for path in folder.rglob("*"):
        with contextlib.suppress(OSError):
            facts.append(path.lstat())
    return len(facts), sum(fact.st_size for fact in facts), max((fact.st_mtime_ns for fact in facts), default=0)
