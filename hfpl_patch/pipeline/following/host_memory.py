"""Measures how much host memory a step of a trial takes, and how fast that grows."""

import contextlib
import itertools
import threading
from collections import defaultdict
from pathlib import Path

import psutil

from hfpl_patch.pipeline.records.facts import HostMemory
from hfpl_patch.pipeline.records.file_names import HOST_MEMORY
from hfpl_patch.runtimes.processes import marked

INTERVAL = 0.5  # seconds
FEWEST_BATCHES = 4  # from which a growth can be told


class Meter:
    """While it is entered, it follows the sum over all processes of the step in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.peak = folder, 0
        self._has_ended = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)

    def __enter__(self) -> "Meter":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._has_ended.set()
        self._thread.join()

    def _follow(self) -> None:
        while not self._has_ended.wait(INTERVAL):
            self.peak = max(self.peak, sum(map(_bytes_of, marked(self.folder))))

    def result(self) -> HostMemory | None:
        """None if the processes could not be seen, as in a Docker engine on another machine."""
        by_process = defaultdict(list)
        with contextlib.suppress(FileNotFoundError, ValueError):
            for process, size in map(str.split, (self.folder / HOST_MEMORY).read_text().splitlines()):
                by_process[process].append(int(size))
        growth = sum(steady_growth(sizes) * len(sizes) for sizes in by_process.values())
        return HostMemory(peak_bytes=self.peak, growth_bytes=growth) if self.peak else None


def steady_growth(sizes: list[int]) -> int:
    """The bytes that a process gains with each batch, given its size before each.

    This is the increase that three batches in four reach. A leak adds to nearly every batch, whereas the allocator
    and the libraries grow in a few jumps, which a mean would multiply by thousands.
    """
    increases = sorted(after - before for before, after in itertools.pairwise(sizes[1:]))
    return max(increases[len(increases) // 4], 0) if len(sizes) >= FEWEST_BATCHES else 0


def _bytes_of(process: psutil.Process) -> int:
    """Forked workers share most of their pages, which the proportional size counts once. Only Linux has it."""
    with contextlib.suppress(psutil.Error):
        memory = process.memory_full_info()
        return int(getattr(memory, "pss", memory.uss))
    return 0
