"""`run`, a baseline's whole pipeline, and `doctor`, the checks that it starts with."""

import json
import shlex
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..workspace import Workspace
from . import common
from .common import DatasetName, Losses

if TYPE_CHECKING:
    from ..pipeline.plan import Plan
    from ..pipeline.runner import Runner
    from ..pipeline.settings import Request
    from ..runtimes.base import Runtime

app = typer.Typer()


class RuntimeName(str, Enum):
    docker = "docker"
    local = "local"


RuntimeOption = Annotated[RuntimeName, typer.Option(help="Where the steps run.")]
GpusOption = Annotated[str, typer.Option(help="auto, all, none, or indices such as 0,1.")]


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
    runtime: RuntimeOption = RuntimeName.docker,
    gpus: GpusOption = "auto",
    subset: Annotated[bool, typer.Option("--subset", help="Accept a dataset with images missing.")] = False,
    check_disk: Annotated[bool, typer.Option(help="Refuse to start without the estimated space.")] = True,
    smoke: Annotated[bool, typer.Option("--smoke", help="Rehearse on a few images with random weights.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the commands and stop.")] = False,
    export_test: Annotated[
        Path | None, typer.Option(metavar="FILE.tgz", help="Predict VOC's test split, and pack it for the server.")
    ] = None,
    base_image: common.BaseImageOption = None,
    wheelhouse: common.WheelhouseOption = None,
    as_json: common.JsonOption = False,
    workspace: common.WorkspaceOption = None,
) -> None:
    """Run a baseline's steps, verify their outputs, and score them. Finished steps are skipped."""
    from ..manifest import load
    from ..pipeline import record
    from ..pipeline.plan import make_plan
    from ..pipeline.settings import Request

    changes = common.parse_overrides(overrides)
    request = Request(
        baseline, dataset.value, backbone, losses.value, seed, changes, smoke, until, subset, export_test is not None
    )
    if export_test and until:
        raise typer.BadParameter("it needs the last step, so leave out --until", param_hint="--export-test")
    if dry_run:
        plan = make_plan(load(), request, "cpu" if gpus == "none" else "cuda")
        common.print_json(record.describe(plan)) if as_json else _print_plan(plan)
        return
    from .execution import execute

    place, engine = common.open_workspace(context, workspace), _runtime(runtime, base_image, wheelhouse)
    plan, runner = _prepare(place, request, data, engine, gpus, check_disk)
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
    runtime: RuntimeOption = RuntimeName.docker,
    gpus: GpusOption = "auto",
    smoke: Annotated[bool, typer.Option("--smoke", help="Check for a smoke run.")] = False,
    base_image: common.BaseImageOption = None,
    wheelhouse: common.WheelhouseOption = None,
    workspace: common.WorkspaceOption = None,
) -> None:
    """List all that would stop a run (by default, of the first baseline): git, engine, GPU, data, weights, disk."""
    from ..manifest import load
    from ..pipeline.settings import Request

    request = Request(baseline or next(iter(load().baselines)), dataset.value, backbone, smoke=smoke)
    place, engine = common.open_workspace(context, workspace), _runtime(runtime, base_image, wheelhouse)
    _, runner = _prepare(place, request, data, engine, gpus, check_disk=True)
    images = len(runner.dataset.splits["train_aug"])
    print(f"{request.baseline} is ready: {runtime.value} runtime, {len(runner.gpus)} GPUs, {images} training images.")


def _prepare(
    workspace: Workspace, request: "Request", data: Path | None, runtime: "Runtime", gpus: str, check_disk: bool
) -> tuple["Plan", "Runner"]:
    from ..manifest import load
    from ..pipeline.plan import make_plan
    from ..pipeline.preflight import prepare
    from ..runtimes.base import select_gpus

    manifest, devices = load(), select_gpus(gpus, runtime)
    plan = make_plan(manifest, request, "cuda" if devices else "cpu")
    unasked_cpu = gpus == "auto" and not devices and not request.smoke
    known = ("no GPU was found, and a real run takes months on a CPU. To insist, pass --gpus none.",) * unasked_cpu
    return plan, prepare(manifest, workspace, plan, data, runtime, devices, common.stream, check_disk, known)


def _runtime(name: RuntimeName, base_image: str | None, wheelhouse: Path | None) -> "Runtime":
    from ..runtimes.containers import DockerRuntime
    from ..runtimes.image import Image
    from ..runtimes.local import LocalRuntime

    return LocalRuntime() if name is RuntimeName.local else DockerRuntime(Image(base_image, wheelhouse))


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
