"""Writes a training's losses for TensorBoard, in the caller's thread: the library's own can die and block its queue."""

import contextlib
import math
import time
from pathlib import Path
from typing import Any


class Curves:
    """Keeps all entries, so that after a failed write the file is made anew at the next chance."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.entries: list[tuple[float, dict[str, Any]]] = []  # each with the time at which it came
        self.written = 0
        self.writer: Any = None

    def add(self, entries: list[dict[str, Any]]) -> None:
        self.entries += [(time.time(), entry) for entry in entries]
        if self.written == len(self.entries):
            return
        try:
            self._write()
        except OSError:
            self.close()

    def close(self) -> None:
        writer, self.writer, self.written = self.writer, None, 0
        if writer:
            with contextlib.suppress(OSError):
                writer.close()

    def _write(self) -> None:
        from tensorboardX.event_file_writer import EventsWriter  # late: it takes a second, and few steps train
        from tensorboardX.proto.event_pb2 import Event
        from tensorboardX.proto.summary_pb2 import Summary

        if self.writer is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            for earlier in self.folder.glob("events.out.tfevents.*"):  # whose entries are written again
                earlier.unlink()
            self.writer = EventsWriter(str(self.folder / "events"))
        for moment, entry in self.entries[self.written :]:
            finite = {name: value for name, value in entry.items() if name != "step" and math.isfinite(value)}
            values = [Summary.Value(tag=f"loss/{name}", simple_value=value) for name, value in finite.items()]
            self.writer.write_event(Event(wall_time=moment, step=entry["step"], summary=Summary(value=values)))
        self.writer.flush()
        self.written = len(self.entries)
