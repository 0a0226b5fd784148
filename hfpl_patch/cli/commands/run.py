"""`run`: a baseline's whole pipeline."""

import contextlib
import shlex
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hfpl_patch.cli import common
from hfpl_patch.cli.common import Losses
from hfpl_patch.cli.data_options import with_data
from hfpl_patch.cli.machine_options import with_machine
from hfpl_patch.datasets.data_folder import DataFolder
from hfpl_patch.pipeline.machine import Machine

if TYPE_CHECKING:
    from hfpl_patch.pipeline.records.facts import Run

app = typer.Typer()


class EvalSplit(str, Enum):
    val = "val"
    train = "train"


@app.command()
@with_data
@with_machine(runs_steps=True)
def run(
    context: typer.Context,
    baseline: common.BaselineArgument,
    *,
    data: DataFolder | None,
    dataset: common.DatasetOption = None,
    backbone: common.BackboneOption = None,
    losses: common.LossesOption = Losses.both,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The random seed of every training step.")] = 1,
    overrides: common.SetOption = None,
    weights: common.WeightsOption = None,
    corrections: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Corrected masks for `lite` to learn from: a folder of masks, or a labelling tool's export.",
        ),
    ] = None,
    start_from: Annotated[
        list[str] | None,
        typer.Option(
            "--from",
            metavar="OUTPUT=PATH",
            help="Start from an output that you already have, such as classifier, cams or pseudo-labels.",
        ),
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="STEP", help="Stop after the step of this name.")] = None,
    machine: Machine,
    split: Annotated[EvalSplit, typer.Option(help="The split on which the final network is scored.")] = EvalSplit.val,
    subset: common.SubsetOption = False,
    smoke: common.SmokeOption = False,
    trial: common.TrialOption = False,
    write_profile: common.WriteProfileOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print each step's command without running anything.")
    ] = False,
    export_test: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.tgz", help="Predict VOC's test split, and pack the masks for the evaluation server."
        ),
    ] = None,
    as_json: common.JsonOption = False,
    verbose: common.VerboseOption = False,
    quiet: common.QuietOption = False,
    manifest: common.ManifestOption = None,
    workspace: common.WorkspaceOption = None,
) -> None:
    """Run a baseline's steps, verify their outputs, and score them. Finished steps are skipped."""
    from hfpl_patch.cli.display import Display
    from hfpl_patch.cli.dry_run import print_plan
    from hfpl_patch.cli.trial import check_profile_option, print_projections
    from hfpl_patch.pipeline.events import Event, RunEnded
    from hfpl_patch.pipeline.planning.settings import Request
    from hfpl_patch.pipeline.runs.describing import describe

    check_profile_option(write_profile, trial)
    if export_test and split is not EvalSplit.val:
        raise typer.BadParameter("it predicts the test split, so leave out --split", param_hint="--export-test")
    if export_test and until:
        raise typer.BadParameter("it needs the last step, so leave out --until", param_hint="--export-test")
    project = common.open_project(context, manifest, workspace)
    request = Request(
        baseline=baseline,
        dataset=common.dataset_for(project.manifest, baseline, dataset),
        backbone=backbone,
        losses=losses.value,
        seed=seed,
        overrides=common.parse_overrides(overrides),
        smoke=smoke,
        until=until,
        subset=subset,
        test=export_test is not None,
        split=split.value,
        trial=trial,
        start_from=common.parse_overrides(start_from, option="--from", form="OUTPUT=PATH"),
        weights=common.parse_weights(weights),
        corrections=corrections,
    )
    if dry_run and as_json:
        common.print_json(describe(project.plan(request, machine, data=data)).to_json())
        return
    if dry_run:
        print_plan(project, project.plan(request, machine, data=data), machine, data)
        return
    display = Display(verbose=verbose, quiet=quiet)

    def show(event: Event) -> None:
        display(event)
        if isinstance(event, RunEnded) and as_json:  # after a failure too
            common.print_json(event.run.to_json())

    with contextlib.closing(display):
        result = project.run(request, data=data, machine=machine, export_test=export_test, on_event=show)
    if write_profile:
        project.write_profile(write_profile, result.projections)
    if not as_json:
        if trial:
            print_projections(result.pipeline, result.projections)
        else:
            _print_scores(result)
        _print_places(result, is_usual_workspace=not (workspace or context.obj["workspace"]))
    if export_test:
        title = "Archive (smoke: do not submit it)" if smoke else "Archive"
        common.stream(f"{title}: {export_test}\n".encode())


def _print_scores(run: "Run") -> None:
    rows = [
        (step.name.removeprefix("score-"), *(f"{value:.2f}" for value in step.scores.headline.values()))
        for step in run.steps
        if step.scores
    ]
    title = run.request.prefix.replace("-", " ").upper() + "SCORES"
    if rows:
        common.print_table((title, "J", "F", "J&F"), rows)
    if run.scores and run.scores.remark_on_void and not run.smoke:
        print(run.scores.remark_on_void)
    if run.lacked_masks:
        print("There are no masks, so nothing was scored.")
    elif run.custom and run.scores and not run.custom.held_out:
        print(f"No photos were held out, so the final score is on {run.scores.images} training photos.")
    if run.start_from:
        print(f"It started from given {' and '.join(run.start_from)}, so the losses may have had no part in it.")
    for name, entry in run.initial_weights.items():
        if entry.origin == "other":
            print(f"Its {name} weights were {entry.short_name}, so these scores cannot be compared with the paper's.")
    for warning in run.warnings:
        print(f"Warning: {warning}")
    if run.smoke:
        print("This was a smoke run on a few images, so its scores mean nothing.")


def _print_places(run: "Run", is_usual_workspace: bool) -> None:
    titles = {"classifier": "Classifier", "pseudo-labels": "Pseudo-labels", "final": "Final network"}
    places = {name: path for step in run.steps for name, path in step.outputs.items() if step.has(name)}
    for name in (name for name in titles if name in places):
        print(f"{titles[name]}: {places[name]}")
    print(f"Record: {run.record}")
    if titles.keys() & places.keys():
        where = "" if is_usual_workspace else f" --workspace {shlex.quote(str(run.workspace.root))}"
        print(f"\nTo get them as a plain folder, under your photos' names:\n  hfpl-patch export {run.name} DIR{where}")
