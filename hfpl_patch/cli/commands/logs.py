"""`logs`: what a step has printed."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hfpl_patch.cli import common

if TYPE_CHECKING:
    from hfpl_patch.api import Project

app = typer.Typer()
BETWEEN_STEPS = 60  # seconds that a followed run may take to start its next script


@app.command()
def logs(
    context: typer.Context,
    target: Annotated[
        str,
        typer.Argument(
            metavar="[RUN|STEP]",
            help="A run from `status`, for its current step; or a step, such as train-cam. Default: the latest run.",
            autocompletion=common.run_names,
        ),
    ] = "latest",
    step: Annotated[str | None, typer.Argument(help="The step of that run whose log to show.")] = None,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Keep printing the log until the step or the run has ended.")
    ] = False,
    manifest: common.ManifestOption = None,
    workspace: common.WorkspaceOption = None,
) -> None:
    """Show or follow a step's log."""
    from hfpl_patch.pipeline.following import logs as finding

    project = common.open_project(context, manifest, workspace)
    log = None if step else finding.of_step(project.workspace, target)
    if log:
        _show(log, follow)
        return
    run = project.find_run(target)
    log = finding.of_run(run, step)
    while log:
        _show(log, follow)
        log = _next_log(project, run.name, log) if follow and step is None else None


def _show(log: Path, follow: bool) -> None:
    from hfpl_patch.pipeline.following.logs import read

    print(f"==> {log} <==", file=sys.stderr, flush=True)
    for chunk in read(log, follow):
        sys.stdout.buffer.write(chunk)
        sys.stdout.flush()


def _next_log(project: "Project", name: str, shown: Path) -> Path | None:
    from hfpl_patch.pipeline.following.logs import PAUSE, of_run

    deadline = time.monotonic() + BETWEEN_STEPS
    while time.monotonic() < deadline:
        run = project.find_run(name)
        if (log := of_run(run, step=None)) != shown:
            return log
        if all(step.is_finished for step in run.steps) or any(step.status == "failed" for step in run.steps):
            break
        time.sleep(PAUSE)
    return None
