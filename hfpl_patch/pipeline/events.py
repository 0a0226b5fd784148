"""What a run tells its caller while it works."""

from collections.abc import Callable
from dataclasses import dataclass

from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.records.facts import Run


@dataclass(frozen=True)
class RunStarted:
    request: Request


@dataclass(frozen=True)
class Note:
    """A sentence for the user, such as why a step runs again."""

    text: str


@dataclass(frozen=True)
class Copying:
    """So many of the user's own photos have been copied into the workspace."""

    completed: int
    total: int


@dataclass(frozen=True)
class StepStarted:
    step: str
    number: int  # from 1
    total: int


@dataclass(frozen=True)
class Output:
    """A piece of a step's log. `step` is None for the output of an image build."""

    step: str | None
    chunk: bytes


@dataclass(frozen=True)
class Progress:
    """How far the whole step has come, in backward passes, photos, or whatever its script counts."""

    step: str
    completed: int
    total: int
    loss: float | None = None  # the latest, of a training
    seconds_left: int | None = None


@dataclass(frozen=True)
class StepFinished:
    step: str
    cached: bool
    seconds: float  # that it took when it ran


@dataclass(frozen=True)
class RunEnded:
    """The last event of a run that has started, after a failure or an interrupt too."""

    run: Run


Event = RunStarted | Note | Copying | StepStarted | Output | Progress | StepFinished | RunEnded
Listener = Callable[[Event], object]


def ignore(event: Event) -> None:
    """The listener of a caller who gave none."""
