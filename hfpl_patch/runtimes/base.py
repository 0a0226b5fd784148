"""The interface between the runner and the runtimes."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from hfpl_patch.core.errors import UserError
from hfpl_patch.runtimes.nvidia import claim

Sink = Callable[[bytes], None]


@dataclass(frozen=True)
class Job:
    """One Python process. Its arguments hold only paths relative to `cwd`."""

    arguments: list[str]
    cwd: Path
    environment: dict[str, str]
    writable: Path
    readable: list[Path]
    gpus: list[str]


class Runtime(Protocol):
    name: str

    def identity(self) -> dict[str, str]:
        """What identifies the environment, as far as that is known without building it."""

    def is_ready(self, modules: list[str]) -> bool:
        """Whether `prepare` has nothing to build. Raises if the runtime cannot work at all."""

    def prepare(self, modules: list[str], sink: Sink) -> dict[str, str]:
        """Make sure that jobs which import `modules` can run; return what identifies the environment."""

    def with_packages(self, packages: tuple[str, ...]) -> "Runtime":
        """The runtime for steps that need these pinned packages too. It must be prepared in its turn."""

    def gpus(self) -> list[str]:
        """All GPUs that a job could get."""

    def run(self, job: Job, sink: Sink) -> int:
        """Pass the job's output to `sink`, and return its exit status. Leaves nothing running."""

    def interact(self, job: Job, command: list[str]) -> int:
        """Run any command in the job's place, with this process's terminal. There, `python` is the job's."""


def ask(runtime: Runtime, code: str, *arguments: str, gpus: list[str] | None = None) -> str:
    """Run a few lines of Python where the steps will run, and return all that they print."""
    output: list[bytes] = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        job = Job(["-c", code, *arguments], cwd=folder, environment={}, writable=folder, readable=[], gpus=gpus or [])
        runtime.run(job, output.append)
    return b"".join(output).decode(errors="replace")


def select_gpus(request: str, runtime: Runtime) -> list[str]:
    """Resolve --gpus: auto (all of the user's), all (at least one), none, or nvidia-smi's indices such as 0,2."""
    if request == "none":
        return []
    if re.fullmatch(r"\d+(,\d+)*", request):
        return claim(list(dict.fromkeys(str(int(index)) for index in request.split(","))))
    if request not in ("auto", "all"):
        raise UserError(f"--gpus takes auto, all, none or indices such as 0,1; got '{request}'.")
    found = runtime.gpus()
    if request == "all" and not found:
        raise UserError("--gpus all: no NVIDIA GPU was found. Check `nvidia-smi`, or pass --gpus none.")
    return found
