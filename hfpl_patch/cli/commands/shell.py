"""`shell`: a step's environment, for debugging."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from hfpl_patch.cli import common
from hfpl_patch.cli.data_options import with_data
from hfpl_patch.cli.machine_options import machine_from
from hfpl_patch.cli.option_groups import grouped
from hfpl_patch.datasets.data_folder import DataFolder
from hfpl_patch.pipeline.machine import Machine

if TYPE_CHECKING:
    from hfpl_patch.pipeline.events import Event

app = typer.Typer()


@app.command()
@with_data
@grouped("machine", machine_from, without=("check_disk", "check_memory", "shards", "stall_minutes"))
def shell(
    context: typer.Context,
    run: Annotated[
        str, typer.Argument(help="The run's name from `status`, or 'latest'.", autocompletion=common.run_names)
    ],
    step: Annotated[str, typer.Argument(help="The step to open, such as train-cam.")],
    command: Annotated[
        list[str] | None, typer.Argument(help="A command to run instead of bash, such as ./step.sh. Put -- before it.")
    ] = None,
    *,
    data: DataFolder | None,
    machine: Machine,
    keep: Annotated[bool, typer.Option("--keep", help="Keep the scratch folder afterwards.")] = False,
    manifest: common.ManifestOption = None,
    workspace: common.WorkspaceOption = None,
) -> None:
    """Open a scratch copy of a step, with the run's inputs, data and runtime. There, ./step.sh runs the step."""
    project = common.open_project(context, manifest, workspace)
    status = project.shell(run, step, command or (), data=data, machine=machine, keep=keep, on_event=_show)
    raise typer.Exit(status if status >= 0 else 128 - status)


def _show(event: "Event") -> None:
    from hfpl_patch.pipeline.events import Note, Output

    if isinstance(event, Note):
        print(event.text, file=sys.stderr, flush=True)
    elif isinstance(event, Output):
        common.stream(event.chunk)
