"""Follows a running step: how far it has come, and its losses. It only reads what the step leaves in its folder."""

import contextlib
import json
import math
import os
import re
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hfpl_patch.core import stored
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.following.curves import Curves
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records.facts import Reading
from hfpl_patch.pipeline.records.file_names import CURVE, LOSS_LOG, PROGRESS, SHARDS

VERSION = 1
INTERVAL = 1.0  # seconds; longer where looking takes long
PATIENCE = 30.0  # seconds that the end of a step waits for the last look
# "Iter: 50/10576", "step: 10/3305", "[ 10/165]", "Iter [50/20000]", and tqdm's "| 3/1449".
COUNTER = re.compile(rb"(?:Iter:|step:|\[|\|)\s*(\d+)/\s*(\d+)")


class _Tail:
    """The entries that a file of JSON lines has gained."""

    def __init__(self, path: Path) -> None:
        self.path, self.offset = path, 0

    def news(self) -> list[dict[str, Any]]:
        entries = []
        with contextlib.suppress(FileNotFoundError), self.path.open("rb") as file:
            self.offset = file.seek(min(self.offset, os.fstat(file.fileno()).st_size))  # a resume cuts it back
            for line in (line for line in file if line.endswith(b"\n")):
                self.offset += len(line)
                with contextlib.suppress(ValueError):  # what a kill has left of a line
                    entries.append(json.loads(line))
        return [entry for entry in entries if isinstance(entry, dict) and "step" in entry]


class Monitor:
    """While it is entered, it tells `report` and the step's progress file of each change, and writes the curves."""

    def __init__(
        self, step: PlannedStep, folder: Path, dataset: Dataset, curves: Path, report: Callable[[Reading], None]
    ) -> None:
        self.step, self.folder, self.dataset, self.report = step, folder, dataset, report
        self.curves = Curves(curves)
        self.passes, self.losses = _Tail(folder / CURVE), _Tail(folder / "work" / LOSS_LOG)
        self.passes_done, self.loss = 0, math.nan
        self.counter: tuple[int, int] | None = None  # the latest in its output
        self.first: tuple[float, int] | None = None  # when this attempt first made progress, and how much it had then
        self.last: tuple[object, ...] = ()
        self.has_ended = threading.Event()
        self.thread = threading.Thread(target=self._follow, daemon=True)

    def __enter__(self) -> "Monitor":
        self.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.has_ended.set()
        self.thread.join(PATIENCE)

    def hear(self, chunk: bytes) -> None:
        if counters := COUNTER.findall(chunk):
            self.counter = int(counters[-1][0]), int(counters[-1][1])

    def _follow(self) -> None:
        pause = INTERVAL
        while not self.has_ended.wait(pause):
            started = time.monotonic()
            self._look()
            pause = max(INTERVAL, 50 * (time.monotonic() - started))
        self._look()
        self.curves.close()

    def _look(self) -> None:
        with contextlib.suppress(Exception):  # no fault in showing a step's progress is worth the step
            self._read_losses()
            completed, total = self._position()
            loss = self.loss if math.isfinite(self.loss) else None
            if total and (completed, total, loss) != self.last:
                self.last = (completed, total, loss)
                left = self._seconds_left(completed, total)
                reading = Reading(completed=min(completed, total), total=total, loss=loss, seconds_left=left)
                self.report(reading)
                stored.write(self.folder / PROGRESS, reading, VERSION)

    def _read_losses(self) -> None:
        passes, losses = self.passes.news(), self.losses.news()
        if passes:
            self.passes_done = passes[-1]["step"]
        # Under mixed precision, a backward pass gets a scaled loss. The add-on logs the true one.
        entries = losses if self.step.spec.losses else passes
        if entries:
            self.loss = entries[-1]["total"]
        self.curves.add(entries)

    def _position(self) -> tuple[int, int]:
        """Of the whole step: its backward passes, or else its files, or else whatever its script counts."""
        if total := self.step.passes(len(self.dataset.splits["train_aug"])):
            return self.passes_done, total
        output = next((output for output in reversed(self.step.outputs.values()) if output.is_folder), None)
        if output:
            works = [self.folder / "work", *self.folder.glob(f"{SHARDS}/*/work")]
            listings = (os.listdir(work / output.path) for work in works if (work / output.path).is_dir())
            files = sum(name.endswith((".png", ".npy")) for names in listings for name in names)
            if self.step.spec.shard or self.counter is None or self.counter[0] <= files:
                return files, len(self.dataset.splits[output.split])
        return self.counter or (0, 0)

    def _seconds_left(self, completed: int, total: int) -> int | None:
        if completed and (self.first is None or completed < self.first[1]):
            self.first = (time.monotonic(), completed)
        if self.first is None or completed <= self.first[1]:
            return None
        return round(max(total - completed, 0) * (time.monotonic() - self.first[0]) / (completed - self.first[1]))


def latest_reading(folder: Path) -> Reading | None:
    return stored.read_or_warn(folder / PROGRESS, Reading, VERSION)
