"""A step that torch's launcher starts as several processes on one machine."""

from collections.abc import Mapping
from typing import Any

from hfpl_patch.core.errors import UserError
from hfpl_patch.manifest.model import Step
from hfpl_patch.manifest.placeholders import fill

# The launcher takes any free port, so several trainings can share a machine.
LAUNCHER = [
    "-m",
    "torch.distributed.run",
    "--rdzv_backend=c10d",
    "--rdzv_endpoint=127.0.0.1:0",
    "--local_addr=127.0.0.1",
]


def ranks_and_batch(spec: Step, values: Mapping[str, Any]) -> tuple[int, int]:
    """The number of processes, and the photos that each takes of a batch."""
    ranks, batch = (int(fill(template, lambda key, _: values[key])) for template in (spec.ranks, spec.batch))
    if ranks < 1 or batch % ranks:
        raise UserError(
            f"{spec.name} cannot share a batch of {batch} evenly among {ranks} ranks. "
            f"Choose a {_name(spec.ranks)} that divides {_name(spec.batch)}."
        )
    return ranks, batch // ranks


def launched(arguments: list[str], ranks: int) -> list[str]:
    """Python's arguments for so many processes of a script, or of a module."""
    module_flag = ["-m"] if arguments[0] == "-m" else []
    # Without the --, the launcher takes the script's flags for abbreviations of its own.
    return [*LAUNCHER, f"--nproc_per_node={ranks}", *module_flag, "--", *arguments[len(module_flag) :]]


def too_few_gpus(spec: Step, ranks: int | None, gpus: int) -> list[str]:
    """The problem that some rank would get no GPU. Without any, all ranks run on the CPU."""
    if ranks is None or not 0 < gpus < ranks:
        return []
    return [f"{spec.name} has {ranks} ranks, but gets {gpus} GPUs. Give it more, or --set {_name(spec.ranks)}={gpus}."]


def _name(template: str | None) -> str:
    return (template or "").strip("{}")
