"""`reproduce`, a whole table of the paper, and `cancel`."""

import itertools
import re
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from hfpl_patch.campaign.executors import LocalExecutor, SlurmExecutor
from hfpl_patch.cli import common
from hfpl_patch.cli.common import DatasetName, Losses
from hfpl_patch.cli.data_options import with_data
from hfpl_patch.cli.machine_options import with_machine
from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets.catalogue import COCO, DEFAULT
from hfpl_patch.datasets.data_folder import DataFolder
from hfpl_patch.pipeline.machine import Machine

app = typer.Typer()


class Executor(str, Enum):
    local = "local"
    slurm = "slurm"


class Keep(str, Enum):
    auto = "auto"
    all = "all"
    results = "results"


@app.command()
@with_data
@with_machine(runs_steps=True)
def reproduce(
    context: typer.Context,
    table: Annotated[
        str,
        typer.Argument(
            help="One of the paper's tables: cam, voc, coco, posterior, samples, lambda, gating or all. "
            "A baseline's name runs it with all four choices of losses on three seeds."
        ),
    ],
    *,
    data: DataFolder | None,
    coco_data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder of COCO, for a table that needs it besides VOC.")
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, max=100, help="Run the seeds from 1 to this number. Default: as many as in the paper."),
    ] = None,
    seed: Annotated[
        list[int] | None, typer.Option(metavar="N", help="Do only the runs with this seed. Can be repeated.")
    ] = None,
    baseline: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Do only the runs of this baseline. Can be repeated.")
    ] = None,
    backbone: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Do only the runs with this backbone. Can be repeated.")
    ] = None,
    dataset: Annotated[
        list[DatasetName] | None, typer.Option(metavar="voc|coco|custom", help="Do only the runs on this dataset.")
    ] = None,
    losses: Annotated[
        list[Losses] | None,
        typer.Option(metavar="none|isl|fsl|both", help="Do only the runs with this choice of losses. Can be repeated."),
    ] = None,
    overrides: common.SetOption = None,
    sweeps: Annotated[
        list[str] | None,
        typer.Option(
            "--sweep",
            metavar="KEY=VALUE,...",
            help="Do each run with each of these values of a setting. Several sweeps multiply. "
            "Write a value that is a list in brackets.",
        ),
    ] = None,
    weights: common.WeightsOption = None,
    executor: Annotated[
        Executor, typer.Option(help="Run the steps on this machine, or submit a Slurm job for each.")
    ] = Executor.local,
    profile: Annotated[
        Path | None,
        typer.Option(
            envvar="HFPL_PROFILE", metavar="FILE", help="The YAML file with your cluster's partitions and limits."
        ),
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Wait until the last Slurm job has ended.")] = False,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1, help="The number of CPU steps that run at once on this machine. Default: one for each 8 cores."
        ),
    ] = None,
    keep: Annotated[
        Keep,
        typer.Option(
            help="Keep all files, or delete intermediate files once no step needs them. With auto, all are "
            "kept if they fit."
        ),
    ] = Keep.auto,
    machine: Machine,
    subset: common.SubsetOption = False,
    smoke: common.SmokeOption = False,
    trial: common.TrialOption = False,
    write_profile: common.WriteProfileOption = None,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="Show the missing files and the estimated disk and hours, without running anything."
        ),
    ] = False,
    as_json: common.JsonOption = False,
    quiet: common.QuietOption = False,
    manifest: common.ManifestOption = None,
    workspace: common.WorkspaceOption = None,
) -> None:
    """Do all runs of one of the paper's tables, and write a report. Repeat the command to resume."""
    from hfpl_patch.cli.campaigns import print_summary
    from hfpl_patch.cli.display import Display
    from hfpl_patch.cli.trial import check_profile_option
    from hfpl_patch.pipeline.planning.table_runs import Selection

    check_profile_option(write_profile, trial)
    if write_profile and executor is Executor.slurm and not wait:
        raise typer.BadParameter("it needs the jobs' results, so add --wait", param_hint="--write-profile")
    project = common.open_project(context, manifest, workspace)
    selection = Selection(
        seeds=seeds,
        only={
            "baseline": baseline or [],
            "backbone": backbone or [],
            "dataset": [name.value for name in dataset or []],
            "losses": [name.value for name in losses or []],
            "seed": seed or [],
        },
        overrides=common.parse_overrides(overrides),
        smoke=smoke,
        subset=subset,
        trial=trial,
        sweeps={
            key: [value.strip() for value in re.findall(r"\s*\[[^]]*]|[^,]+", values)]
            for key, values in common.parse_overrides(sweeps, option="--sweep", form="KEY=VALUE,VALUE").items()
        },
        weights=common.parse_weights(weights),
    )
    chosen = SlurmExecutor(profile=profile, wait=wait) if executor is Executor.slurm else LocalExecutor(jobs=jobs)
    display = Display(quiet=quiet)
    folders: dict[str, DataFolder | Path | None] = {DEFAULT.name: data, COCO.name: coco_data}
    if dry_run:
        summary = project.preview(
            table, selection, data=folders, machine=machine, executor=chosen, keep=keep.value, on_event=display
        )
    else:
        summary = project.reproduce(
            table, selection, data=folders, machine=machine, executor=chosen, keep=keep.value, on_event=display
        )
    if as_json:
        common.print_json(summary.to_json())
    else:
        print_summary(summary)
    if summary.report and summary.unfinished:
        advice = f"{len(summary.unfinished)} of {len(summary.runs)} runs are unfinished. Repeat the command to go on."
        raise UserError(*summary.failures.values(), advice)
    if write_profile and not dry_run:
        project.write_profile(write_profile, itertools.chain(*summary.trials.values()), base=profile)


@app.command()
def cancel(
    context: typer.Context,
    campaign: Annotated[
        str, typer.Argument(help="The campaign to stop: its name from `status`, a table, or 'all'.")
    ] = "all",
    workspace: common.WorkspaceOption = None,
) -> None:
    """Stop what `reproduce` has started. Finished steps stay, so repeating that command resumes it."""
    from hfpl_patch.campaign import progress

    stopped = progress.cancel(common.open_workspace(context, workspace), campaign)
    print("\n".join(f"{name}: cancelled" for name in stopped) or "Nothing was running.")
