"""Shows the events of a run. A terminal gets a bar for the current step; a pipe gets each step's log."""

import codecs
import datetime
import time

from rich import progress
from rich.console import Console

from hfpl_patch.cli.common import stream
from hfpl_patch.pipeline import events

console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
PIPED_SECONDS = 10  # between two lines of a counter


def clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


def in_words(completed: int, total: int, seconds_left: int | None, loss: float | None) -> str:
    parts = [f"{completed}/{total}"]
    if seconds_left is not None:
        parts.append(f"{clock(seconds_left)} left")
    if loss is not None:
        parts.append(f"loss {loss:.4f}")
    return ", ".join(parts)


class Bar:
    """A bar that is there until `close`, on a terminal only."""

    def __init__(self, title: str) -> None:
        self.bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=20),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[state]}", markup=False),
            console=console,
            transient=True,
            refresh_per_second=4,
        )
        self.task = self.bar.add_task(title, total=None, state="")
        if console.is_terminal:
            self.bar.start()

    def show(self, completed: int, total: int, seconds_left: int | None = None, loss: float | None = None) -> None:
        state = in_words(completed, total, seconds_left, loss)
        # A full bar would stop the clock, while the step still saves and is verified.
        self.bar.update(self.task, completed=min(completed, total * 0.999), total=total, state=state)

    def close(self) -> None:
        if console.is_terminal:
            self.bar.stop()


class Counter:
    """Shows a count of photos, from its first call until it is left: as a bar, or now and then as a line."""

    def __init__(self, title: str, quiet: bool = False) -> None:
        self.title, self.quiet = title, quiet
        self.bar: Bar | None = None
        self.started = self.printed = time.monotonic()

    def __call__(self, completed: int, total: int) -> None:
        now = time.monotonic()
        left = round((now - self.started) / completed * (total - completed))
        if console.is_terminal and not self.quiet:
            self.bar = self.bar or Bar(self.title)
            self.bar.show(completed, total, left)
        elif not self.quiet and (completed == total or now - self.printed > PIPED_SECONDS):
            console.print(f"{self.title}: {completed}/{total}")
            self.printed = now

    def __enter__(self) -> "Counter":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self.bar:
            self.bar.close()


class StepView(Bar):
    """One step on the screen, with its log if that is wanted."""

    def __init__(self, title: str, with_log: bool) -> None:
        self.with_log = with_log
        self.decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self.pending = ""
        if with_log:
            console.print(title, style="bold")
        super().__init__(title)

    def write(self, chunk: bytes) -> None:
        text = self.pending + self.decoder.decode(chunk)
        # A carriage return redraws a line; only its last state is worth keeping.
        *lines, self.pending = (line.rstrip("\r").rpartition("\r")[2] for line in text.split("\n"))
        if lines and self.with_log:
            console.out("\n".join(lines))

    def close(self) -> None:
        if self.pending and self.with_log:
            console.out(self.pending)
        super().close()


class Display:
    """The command line's listener. With `is_brief`, for the demo, it names each run and no more."""

    def __init__(self, *, verbose: bool = False, quiet: bool = False, is_brief: bool = False) -> None:
        self.quiet, self.is_brief = quiet, is_brief
        self.with_logs = verbose or not (console.is_terminal or is_brief)
        self.view: StepView | None = None
        self.copying: Counter | None = None
        self.number = ""

    def __call__(self, event: events.Event) -> None:
        if self.quiet:
            return
        match event:
            case events.RunStarted(request) if self.is_brief:
                console.print(f"Training with losses: {request.losses}, seed {request.seed}")
            case events.Note(text) if not self.is_brief:
                console.print(text)
            case events.Copying(completed, total):
                self.copying = self.copying or Counter("Copying the photos")
                self.copying(completed, total)
                if completed == total:
                    self.close()
            case events.StepStarted(step, number, total):
                self.close()
                self.number = f"[{number}/{total}] "
                self.view = StepView(self.number + step, with_log=self.with_logs)
            case events.Output(_, chunk) if self.view:
                self.view.write(chunk)
            case events.Output(_, chunk):
                stream(chunk)
            case events.Progress(_, completed, total, loss, seconds_left) if self.view:
                self.view.show(completed, total, seconds_left, loss)
            case events.StepFinished(step, cached, seconds):
                self.close()
                name = step if self.with_logs else self.number + step
                if not self.is_brief:
                    console.print(f"{name}: cached" if cached else f"{name}: done in {seconds} s")
            case events.RunEnded():
                self.close()

    def close(self) -> None:
        if self.view:
            self.view.close()
        if self.copying:
            self.copying.close()
        self.view = self.copying = None
