"""The options that say where steps run."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from hfpl_patch.cli.common import CheckDiskOption, parse_overrides
from hfpl_patch.cli.option_groups import Decorator, grouped
from hfpl_patch.pipeline.machine import STALL_MINUTES, Machine

ONLY_FOR_STEPS = ("check_disk", "check_memory", "recompute", "shards", "stall_minutes", "env")


class RuntimeName(str, Enum):
    auto = "auto"
    docker = "docker"
    apptainer = "apptainer"
    local = "local"


class Stack(str, Enum):
    modern = "modern"
    cuda12 = "cuda12"
    paper = "paper"


RuntimeOption = Annotated[
    RuntimeName, typer.Option(help="Where the steps run. With auto, that is Docker, or the current Python for `lite`.")
]
GpusOption = Annotated[str, typer.Option(help="The GPUs to use: auto, all, none, or indices such as 0,1.")]
StackOption = Annotated[
    Stack | None,
    typer.Option(
        help="The image's torch: 2.14 with CUDA 13, 2.9 with CUDA 12, or the paper's 1.9. "
        "Default: modern where it fits the GPUs and their driver, else cuda12."
    ),
]
PythonOption = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="The Python that runs the steps with --runtime local. Default: the current one."),
]
BaseImageOption = Annotated[
    str | None,
    typer.Option(
        envvar="HFPL_BASE_IMAGE",
        help="The Debian image on which to build ours. It needs the stack's version of Python.",
    ),
]
WheelhouseOption = Annotated[
    Path | None,
    typer.Option(
        envvar="HFPL_WHEELHOUSE",
        metavar="DIR",
        help="A folder of wheels from which to build the image without internet.",
    ),
]
CheckMemoryOption = Annotated[bool, typer.Option(help="Refuse to start if a step seems too large for the GPUs.")]
RecomputeOption = Annotated[
    bool,
    typer.Option(
        "--recompute",
        help="Recompute activations to save GPU memory, even where it seems to suffice. The result is the same.",
    ),
]
StallOption = Annotated[
    float,
    typer.Option(min=0, help="Stop a step that has shown no activity for this many minutes. 0 switches this off."),
]
ShardsOption = Annotated[
    int | None,
    typer.Option(
        min=1, help="The number of parallel processes for steps that work image by image. Default: one for each GPU."
    ),
]
EnvOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="Set an environment variable in every step, such as NCCL_DEBUG=INFO."),
]


def machine_from(
    runtime: RuntimeOption = RuntimeName.auto,
    stack: StackOption = None,
    python: PythonOption = None,
    gpus: GpusOption = "auto",
    base_image: BaseImageOption = None,
    wheelhouse: WheelhouseOption = None,
    check_disk: CheckDiskOption = True,
    check_memory: CheckMemoryOption = True,
    recompute: RecomputeOption = False,
    shards: ShardsOption = None,
    stall_minutes: StallOption = STALL_MINUTES,
    env: EnvOption = None,
) -> Machine:
    """Its parameters are the options of every command that has `with_machine`."""
    return Machine(
        runtime=runtime.value,
        stack=stack.value if stack else None,
        python=python,
        gpus=gpus,
        base_image=base_image,
        wheelhouse=wheelhouse,
        check_disk=check_disk,
        check_memory=check_memory,
        recompute=recompute,
        shards=shards,
        stall_minutes=stall_minutes,
        env=parse_overrides(env, option="--env", form="NAME=VALUE"),
    )


def with_machine(*, runs_steps: bool) -> Decorator:
    return grouped("machine", machine_from, without=() if runs_steps else ONLY_FOR_STEPS)
