"""`doctor`: what a run would meet."""

from typing import Annotated

import typer

from hfpl_patch.cli import common
from hfpl_patch.cli.data_options import with_data
from hfpl_patch.cli.machine_options import with_machine
from hfpl_patch.core.errors import raise_all
from hfpl_patch.datasets.data_folder import DataFolder
from hfpl_patch.pipeline.machine import Machine

app = typer.Typer()


@app.command()
@with_data
@with_machine(runs_steps=False)
def doctor(
    context: typer.Context,
    baseline: Annotated[
        str,
        typer.Argument(
            help="The baseline to check, such as seam. Default: the first that `list` shows.",
            autocompletion=common.baseline_names,
        ),
    ] = "",
    *,
    data: DataFolder | None,
    dataset: common.DatasetOption = None,
    backbone: common.BackboneOption = None,
    weights: common.WeightsOption = None,
    machine: Machine,
    smoke: Annotated[bool, typer.Option("--smoke", help="Check only what a smoke run needs.")] = False,
    as_json: common.JsonOption = False,
    manifest: common.ManifestOption = None,
    workspace: common.WorkspaceOption = None,
) -> None:
    """List what is ready for a run, what would stop it, and what it would do first. Fetches and builds nothing."""
    from hfpl_patch.pipeline.planning.settings import Request

    project = common.open_project(context, manifest, workspace)
    baseline = baseline or next(iter(project.manifest.baselines))
    request = Request(
        baseline,
        common.dataset_for(project.manifest, baseline, dataset),
        backbone=backbone,
        smoke=smoke,
        weights=common.parse_weights(weights),
    )
    findings = project.doctor(request, data=data, machine=machine)
    problems = [finding.text for finding in findings if finding.status == "problem"]
    if as_json:
        checks = [finding.to_json() for finding in findings]
        common.print_json({"baseline": baseline, "ready": not problems, "checks": checks, "problems": problems})
    else:
        rows = [(f.about, f.status, "see below" if f.status == "problem" else f.text) for f in findings]
        common.print_table(("CHECK", "STATUS", ""), dict.fromkeys(rows))
        print("" if problems else f"\n{baseline} is ready. `run` does by itself what is marked 'to do'.", flush=True)
    raise_all(problems)
