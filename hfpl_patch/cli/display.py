"""What a run shows while it works: each step's log, live, and on a terminal a progress bar."""

import codecs
import contextlib
import re
from collections.abc import Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ..runtimes.base import Sink

# "Iter: 50/10576", "step: 10/3305", "[ 10/165]", "Iter [50/20000]", and tqdm's "| 3/1449".
COUNTER = re.compile(r"(?:Iter:|step:|\[|\|)\s*(\d+)/\s*(\d+)")
console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)


@contextlib.contextmanager
def step_display(title: str, quiet: bool) -> Iterator[Sink]:
    if not quiet:
        console.print(title, style="bold")
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
    pending = ""
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(title, total=None)

        def show(chunk: bytes) -> None:
            nonlocal pending
            text = pending + decoder.decode(chunk)
            if counters := COUNTER.findall(text):
                progress.update(task, completed=int(counters[-1][0]), total=int(counters[-1][1]))
            # A carriage return redraws a line; only its last state is worth keeping.
            *lines, pending = (line.rstrip("\r").rpartition("\r")[2] for line in text.split("\n"))
            if lines and not quiet:
                console.out("\n".join(lines))

        try:
            yield show
        finally:
            if pending and not quiet:
                console.out(pending)
