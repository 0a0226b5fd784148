"""`reproduce`, a whole table of the paper, and `cancel`."""

import os
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from ..errors import UserError, raise_all
from ..workspace import Workspace
from . import common
from . import runtime as where
from .common import DatasetName, Losses

app = typer.Typer()
CORES_PER_JOB = 8


class Executor(str, Enum):
    local = "local"
    slurm = "slurm"


@app.command()
def reproduce(
    context: typer.Context,
    table: Annotated[str, typer.Argument(help="cam, voc, coco, posterior, samples, lambda, gating or all.")],
    data: common.DataOption = None,
    coco_data: Annotated[Path | None, typer.Option(metavar="DIR", help="COCO, when --data is VOC.")] = None,
    seeds: Annotated[int | None, typer.Option(min=1, max=100, help="Seeds 1 to N. Default: the paper's count.")] = None,
    seed: Annotated[list[int] | None, typer.Option(help="Only this seed; repeat it.")] = None,
    baseline: Annotated[list[str] | None, typer.Option(help="Only this baseline; repeat it.")] = None,
    backbone: Annotated[list[str] | None, typer.Option(help="Only this backbone; repeat it.")] = None,
    dataset: Annotated[list[DatasetName] | None, typer.Option(help="Only this dataset.")] = None,
    losses: Annotated[list[Losses] | None, typer.Option(help="Only this variant; repeat it.")] = None,
    overrides: common.SetOption = None,
    executor: Annotated[Executor, typer.Option(help="This machine, or a job per step.")] = Executor.local,
    profile: Annotated[
        Path | None, typer.Option(envvar="HFPL_PROFILE", metavar="FILE", help="The cluster's site profile.")
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", help="Stay until Slurm's last job has ended.")] = False,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Local steps without a GPU at once. Default: one per 8 cores.")
    ] = None,
    runtime: where.RuntimeOption = where.RuntimeName.docker,
    stack: where.StackOption = where.Stack.modern,
    python: where.PythonOption = None,
    gpus: where.GpusOption = "auto",
    subset: common.SubsetOption = False,
    check_disk: common.CheckDiskOption = True,
    smoke: common.SmokeOption = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the runs, steps and disk, and stop.")] = False,
    base_image: where.BaseImageOption = None,
    wheelhouse: where.WheelhouseOption = None,
    as_json: common.JsonOption = False,
    manifest: common.ManifestOption = None,
    workspace: common.WorkspaceOption = None,
) -> None:
    """Do all runs of a table of the paper, and report. Repeat the command to go on after a failure."""
    from ..campaign import summary, tables
    from ..pipeline.plan import make_plan
    from ..runtimes.base import select_gpus
    from .campaigns import print_summary

    known, place = common.open_manifest(context, manifest), common.open_workspace(context, workspace)
    engine = where.open_runtime(runtime, stack, python, base_image, wheelhouse, place)
    only: dict[str, list[str] | list[int]] = {
        "baseline": baseline or [],
        "backbone": backbone or [],
        "dataset": [name.value for name in dataset or []],
        "losses": [name.value for name in losses or []],
        "seed": seed or [],
    }
    entries = tables.entries(
        known, table, tables.Selection(seeds, only, common.parse_overrides(overrides), smoke, subset)
    )
    on_slurm = executor is Executor.slurm
    if on_slurm and gpus not in ("auto", "all", "none"):
        raise UserError("Slurm picks the GPUs: give --gpus auto, all or none, and set 'limits' in the site profile.")
    if dry_run:
        on_cpu = gpus == "none" or (gpus == "auto" and smoke and not on_slurm and not engine.gpus())
        plans = [make_plan(known, entry.request, "cpu" if on_cpu else "cuda") for entry in entries]
        result = summary.preview(known, place, table, entries, plans, engine.identity())
        common.print_json(result) if as_json else print_summary(result)
        return
    from ..campaign import cluster, launch
    from ..campaign.profile import load as load_profile
    from ..pipeline.preflight import prepare_all
    from .display import console

    if on_slurm:
        devices = ["allocated"] * (gpus == "all" or (gpus == "auto" and cluster.nodes().gpus > 0))
    else:
        devices = select_gpus(gpus, engine)
    cpu_jobs = jobs or max(len(os.sched_getaffinity(0)) // CORES_PER_JOB, 1)
    back_end = load_profile(profile, known) if on_slurm else launch.Local(devices, cpu_jobs)
    plans = [make_plan(known, entry.request, "cuda" if devices else "cpu") for entry in entries]
    folders = _data_folders({plan.request.dataset for plan in plans}, data, coco_data, place)
    problems = where.unasked_cpu(gpus, devices, smoke)
    runners = prepare_all(known, place, plans, folders, engine, devices, common.stream, problems, probe=not on_slurm)
    launched = launch.launch(known, table, plans, runners, back_end, check_disk, console.print)
    if on_slurm and wait:
        console.print(f"Submitted {launched.submitted} jobs; waiting. Ctrl-C leaves them in the queue.")
        launch.wait(launched)
    has_ended = wait or not on_slurm or not launched.work.todo
    result = summary.outcome(table, entries, launched, launched.work.report() if has_ended else None)
    common.print_json(result) if as_json else print_summary(result)
    if has_ended and (short := [run for run in result["runs"] if run["status"] != "finished"]):
        advice = f"{len(short)} of {len(entries)} runs are unfinished. Repeat the command to go on."
        raise_all([*result["failures"].values(), advice])


def _data_folders(used: set[str], data: Path | None, coco: Path | None, workspace: Workspace) -> dict[str, Path | None]:
    if len(used) == 1:
        return {"voc": data, "coco": coco or data}
    if coco is None and not (workspace.datasets / "coco").is_dir():
        raise UserError("these runs need COCO too. Pass --coco-data, download it, or leave it out with --dataset voc.")
    return {"voc": data, "coco": coco}


@app.command()
def cancel(
    context: typer.Context,
    campaign: Annotated[str, typer.Argument(help="A name from `status`, a table, or 'all'.")] = "all",
    workspace: common.WorkspaceOption = None,
) -> None:
    """Stop campaigns. Finished steps stay, and repeating `reproduce` goes on from them."""
    from ..campaign import progress

    stopped = progress.cancel(common.open_workspace(context, workspace), campaign)
    print("\n".join(f"{name}: cancelled" for name in stopped) or "Nothing was running.")
