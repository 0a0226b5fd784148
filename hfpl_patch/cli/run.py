"""`run`, a baseline's whole pipeline, and `doctor`, the checks that it starts with."""

import json
import shlex
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..workspace import Workspace
from . import common
from . import runtime as where
from .common import DatasetName, Losses

if TYPE_CHECKING:
    from ..manifest import Manifest
    from ..pipeline.plan import Plan
    from ..pipeline.runner import Runner
    from ..pipeline.settings import Request
    from ..runtimes.base import Runtime

app = typer.Typer()


class EvalSplit(str, Enum):
    val = "val"
    train = "train"


@app.command()
def run(
    context: typer.Context,
    baseline: Annotated[str, typer.Argument(help="See `list`.")],
    data: common.DataOption = None,
    dataset: common.DatasetOption = DatasetName.voc,
    backbone: common.BackboneOption = None,
    losses: common.LossesOption = Losses.both,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="For every training step.")] = 1,
    overrides: common.SetOption = None,
    until: Annotated[str | None, typer.Option(metavar="STEP", help="Stop after this step.")] = None,
    runtime: where.RuntimeOption = where.RuntimeName.docker,
    stack: where.StackOption = where.Stack.modern,
    python: where.PythonOption = None,
    gpus: where.GpusOption = "auto",
    split: Annotated[EvalSplit, typer.Option(help="What the final network is scored on.")] = EvalSplit.val,
    subset: common.SubsetOption = False,
    check_disk: common.CheckDiskOption = True,
    smoke: common.SmokeOption = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the commands and stop.")] = False,
    export_test: Annotated[
        Path | None, typer.Option(metavar="FILE.tgz", help="Predict VOC's test split, and pack it for the server.")
    ] = None,
    base_image: where.BaseImageOption = None,
    wheelhouse: where.WheelhouseOption = None,
    as_json: common.JsonOption = False,
    manifest: common.ManifestOption = None,
    workspace: common.WorkspaceOption = None,
) -> None:
    """Run a baseline's steps, verify their outputs, and score them. Finished steps are skipped."""
    from ..pipeline import record
    from ..pipeline.plan import make_plan
    from ..pipeline.settings import Request

    known, changes, test = common.open_manifest(context, manifest), common.parse_overrides(overrides), bool(export_test)
    request = Request(
        baseline, dataset.value, backbone, losses.value, seed, changes, smoke, until, subset, test, split.value
    )
    if export_test and split is not EvalSplit.val:
        raise typer.BadParameter("it predicts the test split, so leave out --split", param_hint="--export-test")
    if export_test and until:
        raise typer.BadParameter("it needs the last step, so leave out --until", param_hint="--export-test")
    if dry_run:
        plan = make_plan(known, request, "cpu" if gpus == "none" else "cuda")
        common.print_json(record.describe(plan)) if as_json else _print_plan(plan)
        return
    from .execution import execute

    place = common.open_workspace(context, workspace)
    engine = where.open_runtime(runtime, stack, python, base_image, wheelhouse, place)
    plan, runner = _prepare(known, place, request, data, engine, gpus, check_disk)
    result = execute(plan, runner, as_json)
    if not as_json:
        _print_scores(result)
        print(f"Record: {result['record']}")
    if export_test:
        from ..pipeline.export import write_archive

        last = plan.steps[-1]
        predictions = runner.results[last.name].folder / "work" / last.outputs["predictions"].path
        write_archive(predictions, runner.dataset.splits["eval"], export_test)
        common.stream(f"Archive{' (smoke: do not submit it)' * smoke}: {export_test}\n".encode())


@app.command()
def doctor(
    context: typer.Context,
    baseline: Annotated[str, typer.Argument(help="See `list`.")] = "",
    data: common.DataOption = None,
    dataset: common.DatasetOption = DatasetName.voc,
    backbone: common.BackboneOption = None,
    runtime: where.RuntimeOption = where.RuntimeName.docker,
    stack: where.StackOption = where.Stack.modern,
    python: where.PythonOption = None,
    gpus: where.GpusOption = "auto",
    smoke: Annotated[bool, typer.Option("--smoke", help="Check for a smoke run.")] = False,
    base_image: where.BaseImageOption = None,
    wheelhouse: where.WheelhouseOption = None,
    manifest: common.ManifestOption = None,
    workspace: common.WorkspaceOption = None,
) -> None:
    """List all that would stop a run (by default, of the first baseline): git, engine, GPU, data, weights, disk."""
    from ..pipeline.settings import Request

    known = common.open_manifest(context, manifest)
    request = Request(baseline or next(iter(known.baselines)), dataset.value, backbone, smoke=smoke)
    place = common.open_workspace(context, workspace)
    engine = where.open_runtime(runtime, stack, python, base_image, wheelhouse, place)
    _, runner = _prepare(known, place, request, data, engine, gpus, check_disk=True)
    images = len(runner.dataset.splits["train_aug"])
    print(f"{request.baseline} is ready: {runtime.value} runtime, {len(runner.gpus)} GPUs, {images} training images.")


def _prepare(
    manifest: "Manifest",
    workspace: Workspace,
    request: "Request",
    data: Path | None,
    runtime: "Runtime",
    gpus: str,
    check_disk: bool,
) -> tuple["Plan", "Runner"]:
    from ..pipeline.plan import make_plan
    from ..pipeline.preflight import prepare
    from ..runtimes.base import select_gpus

    devices = select_gpus(gpus, runtime)
    plan = make_plan(manifest, request, "cuda" if devices else "cpu")
    known = where.unasked_cpu(gpus, devices, request.smoke)
    return plan, prepare(manifest, workspace, plan, data, runtime, devices, common.stream, check_disk, known)


def _print_plan(plan: "Plan") -> None:
    for step in plan.steps:
        print(f"# {step.name}")
        if step.spec.score:
            print(f"# J and F of {step.spec.score.of} on {step.spec.score.split}\n")
            continue
        for path, target in step.links.items():
            print(f"#   {path} -> {target}")
        for path, text in step.files.items():
            print("\n#     ".join([f"#   {path}:", *text.splitlines()]))
        settings = [f"HFPL_SETTINGS={shlex.quote(json.dumps(step.hooks))}"] if step.hooks else []
        print(*settings, f"HFPL_SEED={step.seed}", shlex.join(["python", *step.arguments]), end="\n\n")


def _print_scores(run: dict[str, Any]) -> None:
    rows = [
        (step["name"].removeprefix("score-"), *(f"{step['scores'][key]:.2f}" for key in ("J", "F", "J&F")))
        for step in run["steps"]
        if "scores" in step
    ]
    if rows:
        common.print_table(
            ("SMOKE SCORES" if run["smoke"] else "SUBSET SCORES" if run["subset"] else "SCORES", "J", "F", "J&F"), rows
        )
    if run["smoke"]:
        print("This was a smoke run with random weights: its scores are no results.")
