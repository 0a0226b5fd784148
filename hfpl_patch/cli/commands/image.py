"""`image`: the Docker image that steps run in."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hfpl_patch.cli.common import CheckDiskOption, WorkspaceOption, stream
from hfpl_patch.cli.machine_options import BaseImageOption, Stack, StackOption, WheelhouseOption
from hfpl_patch.core.errors import UserError
from hfpl_patch.pipeline.machine import find_python

app = typer.Typer(no_args_is_help=True, help="Build the Docker image that steps run in.")
PackageOption = Annotated[
    list[str] | None,
    typer.Option(
        "--package",
        metavar="NAME==VERSION",
        help="A pinned package to add to the image, from a repository's `packages`. Can be repeated.",
    ),
]


@app.command()
def build(
    stack: StackOption = None,
    base_image: BaseImageOption = None,
    wheelhouse: WheelhouseOption = None,
    workspace: WorkspaceOption = None,
    check_disk: CheckDiskOption = True,
    packages: PackageOption = None,
) -> None:
    """Build the image unless it exists, and print its tag."""
    from hfpl_patch.runtimes.containers import DockerRuntime
    from hfpl_patch.runtimes.image import Image

    image = Image(base=base_image, wheelhouse=wheelhouse, stack=_for_this_machine(stack), check_disk=check_disk)
    print(DockerRuntime(image).with_packages(tuple(packages or ())).prepare([], stream)["image"])


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(help="Where to put the archive (about 7 GB).")],
    stack: StackOption = None,
    base_image: BaseImageOption = None,
    wheelhouse: WheelhouseOption = None,
    check_disk: CheckDiskOption = True,
    packages: PackageOption = None,
) -> None:
    """Write the image to a file, for --runtime apptainer on a cluster without Docker."""
    from hfpl_patch.runtimes.containers import DockerRuntime
    from hfpl_patch.runtimes.image import Image

    image = Image(base=base_image, wheelhouse=wheelhouse, stack=_for_any_machine(stack), check_disk=check_disk)
    runtime = DockerRuntime(image).with_packages(tuple(packages or ()))
    runtime.prepare([], stream)
    print(runtime.image.export(runtime.client, folder))


@app.command()
def wheelhouse(
    folder: Annotated[Path, typer.Argument(help="Where to put the wheels (about 3 GB).")],
    stack: StackOption = None,
    python: Annotated[
        str | None, typer.Option(metavar="FILE", help="A Python of the stack's version. Default: the current one.")
    ] = None,
) -> None:
    """Collect the image's packages for a site without internet. Needs a C++ compiler."""
    from hfpl_patch.runtimes.image import Image

    Image(stack=_for_any_machine(stack)).collect_wheels(find_python(python), folder)


def _for_this_machine(requested: Stack | None) -> str:
    """Choose the stack as a run on all of the user's GPUs would, and say so where it is not the usual one."""
    from hfpl_patch.runtimes.nvidia import cards, visible_gpus
    from hfpl_patch.runtimes.stacks import choose

    found = cards(visible_gpus())
    try:
        choice = choose(requested.value if requested else None, found)
    except UserError as error:
        raise UserError(f"{error} If the image is for other GPUs, hide these with CUDA_VISIBLE_DEVICES=''.") from error
    if choice.note:
        print(choice.note, file=sys.stderr)
    return choice.stack


def _for_any_machine(requested: Stack | None) -> str:
    """Take a requested stack unchecked, since the files are carried to other GPUs."""
    return requested.value if requested else _for_this_machine(None)
