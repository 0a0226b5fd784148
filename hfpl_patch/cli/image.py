"""`image`: the Docker image that steps run in."""

import subprocess
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import UserError
from .common import BaseImageOption, WheelhouseOption, WorkspaceOption, stream

app = typer.Typer(no_args_is_help=True, help="Build the Docker image that steps run in.")


@app.command()
def build(
    base_image: BaseImageOption = None, wheelhouse: WheelhouseOption = None, workspace: WorkspaceOption = None
) -> None:
    """Build the image unless it exists, and print its tag."""
    from ..runtimes.containers import DockerRuntime
    from ..runtimes.image import Image

    print(DockerRuntime(Image(base_image, wheelhouse)).prepare([], stream)["image"])


@app.command()
def wheelhouse(folder: Annotated[Path, typer.Argument(help="Where to put the wheels (about 3 GB).")]) -> None:
    """Collect the image's packages for a site without internet. Needs a C++ compiler."""
    from ..runtimes.image import CONTEXT, SOURCES

    if sys.version_info[:2] != (3, 11) or sys.platform != "linux":
        raise UserError("the image has Python 3.11 on Linux, so collect its wheels with that.")
    script, lock = SOURCES / "collect-wheels.sh", SOURCES / CONTEXT["requirements.txt"]
    if subprocess.run(["sh", script, sys.executable, lock, folder.resolve()]).returncode != 0:
        raise UserError("pip could not collect every wheel; its message is above.")
