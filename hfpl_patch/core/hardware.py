"""What this computer offers."""

import os
import sys

from hfpl_patch.core.errors import UserError


def usable_cores() -> int:
    """The cores that this process may use. Only Linux can tell them from those of the machine."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def require_system_for(runtime: str) -> None:
    """Steps rely on fork, sessions and links. The images also need Linux's builds of their packages, and its driver."""
    if sys.platform == "win32":
        raise UserError(
            "steps do not run on Windows itself. Run this command inside WSL 2, which `wsl --install` sets up. "
            "Dry runs, `eval`, `report` and `status` work here."
        )
    if sys.platform != "linux" and runtime != "local":
        raise UserError(
            "steps run in an image on Linux only. Use a Linux machine, or pass --runtime local. "
            "`demo`, `run lite`, `export` and `predict` work here as they are."
        )
