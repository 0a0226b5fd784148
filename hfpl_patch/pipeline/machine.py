"""Where and how steps run. None of it is part of what a run is asked to compute."""

import os
import re
import shutil
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.core.workspace import Workspace

if TYPE_CHECKING:
    from hfpl_patch.manifest.model import Pipeline
    from hfpl_patch.runtimes.base import Runtime

RUNTIMES = ("auto", "docker", "apptainer", "local")
STALL_MINUTES = 30.0
# The variables that we set for each step, with the option to use instead.
OUR_VARIABLES = {
    r"HFPL_(?!SAVE_SECONDS$).*": "--set, --seed or --recompute",
    r"(CUDA|NVIDIA)_VISIBLE_DEVICES|CUDA_DEVICE_ORDER": "--gpus",
    r"TORCH_HOME": "--weights",
    r"PYTHONPATH": "a repository's `python_path` in the manifest",
    r"PYTHONHASHSEED": "--seed",
}


@dataclass(frozen=True, kw_only=True)
class Machine:
    """The options of `run` that say where its steps run. Each has the name and the default of its flag."""

    runtime: str = "auto"  # docker, or local for a baseline that is made for a laptop
    stack: str | None = None
    python: str | None = None
    gpus: str = "auto"
    base_image: str | None = None
    wheelhouse: Path | None = None
    check_disk: bool = True
    check_memory: bool = True
    recompute: bool = False  # also where the cards seem large enough
    shards: int | None = None  # that run at once; by default, one for each GPU
    stall_minutes: float = STALL_MINUTES
    env: dict[str, str] = field(default_factory=dict, hash=False)  # further environment variables of the steps

    def __post_init__(self) -> None:
        object.__setattr__(self, "env", {name: str(value) for name, value in self.env.items()})
        for name in self.env:
            if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                raise UserError(f"--env: '{name}' is not the name of an environment variable.")
            for pattern, instead in OUR_VARIABLES.items():
                if re.fullmatch(pattern, name):
                    raise UserError(f"--env {name}: hfpl-patch sets this variable for each step. Use {instead}.")

    def suited_to(self, pipelines: Iterable["Pipeline"]) -> "Machine":
        """This machine with what was left at "auto" settled for pipelines that need neither Docker nor a GPU."""
        if not all(pipeline.laptop for pipeline in pipelines):
            return self
        return replace(
            self,
            runtime="local" if self.runtime == "auto" else self.runtime,
            gpus="none" if self.gpus == "auto" else self.gpus,
        )

    def like(self, environment: dict[str, str]) -> "Machine":
        """This machine with the runtime and the stack of an earlier run, unless it names a runtime of its own."""
        runtime = environment.get("runtime", "local") if self.runtime == "auto" else self.runtime
        return replace(self, runtime=runtime, stack=None if runtime == "local" else environment.get("stack"))

    def open_runtime(self, workspace: Workspace, stack: str | None = None) -> "Runtime":
        """Make the runtime, without building or starting anything. `stack` is the one that was chosen for the cards."""
        if self.runtime not in RUNTIMES:
            raise UserError(unknown("runtime", self.runtime, RUNTIMES))
        if self.runtime == "local":
            from hfpl_patch.runtimes.local import LocalRuntime

            if self.stack not in (None, "modern"):
                raise UserError("--stack chooses an image. With --runtime local, give that stack's Python as --python.")
            return LocalRuntime(find_python(self.python))
        from hfpl_patch.runtimes.apptainer import ApptainerRuntime
        from hfpl_patch.runtimes.containers import DockerRuntime
        from hfpl_patch.runtimes.image import Image

        if self.python:
            raise UserError("an image has its own Python. Use --python with --runtime local.")
        image = Image(
            base=self.base_image or os.environ.get("HFPL_BASE_IMAGE") or None,
            wheelhouse=self.wheelhouse or _path_from_environment("HFPL_WHEELHOUSE"),
            stack=stack or self.stack or "modern",
            check_disk=self.check_disk,
        )
        return ApptainerRuntime(image, workspace.images) if self.runtime == "apptainer" else DockerRuntime(image)


def find_python(given: str | None) -> str:
    """The whole path of an interpreter, by default this one. A link stays one, as a virtual environment needs."""
    found = shutil.which(os.path.expanduser(given)) if given else sys.executable
    if found is None:
        raise UserError(f"--python: {given} is not an executable file.")
    return os.path.abspath(found)


def _path_from_environment(name: str) -> Path | None:
    return Path(os.environ[name]) if os.environ.get(name) else None
