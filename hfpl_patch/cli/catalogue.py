"""`list` and `show`: what the manifest offers."""

from typing import Annotated

import typer

from .common import BackboneOption, DatasetName, DatasetOption, Losses, LossesOption, WorkspaceOption, print_table

app = typer.Typer()


@app.command("list")
def list_(workspace: WorkspaceOption = None) -> None:
    """List the baselines and the repositories."""
    from ..manifest import load

    manifest = load()
    print_table(
        ("BASELINE", "DATASET", "BACKBONE", "REPOSITORIES"),
        (
            (name, pipeline.dataset, pipeline.backbone, ", ".join(manifest.repositories_of(pipeline)))
            for name, baseline in manifest.baselines.items()
            for pipeline in baseline.pipelines
        ),
    )
    print()
    print_table(
        ("REPOSITORY", "PIN", "LICENCE", "URL"),
        ((name, entry.commit[:12], entry.licence, entry.url) for name, entry in manifest.repositories.items()),
    )


@app.command()
def show(
    baseline: Annotated[str, typer.Argument(help="See `list`.")],
    dataset: DatasetOption = DatasetName.voc,
    backbone: BackboneOption = None,
    losses: LossesOption = Losses.both,
    workspace: WorkspaceOption = None,
) -> None:
    """Show a baseline's patches, weights, steps, and settings with their sources."""
    from ..manifest import load
    from ..manifest.placeholders import as_text
    from ..pipeline.plan import make_plan
    from ..pipeline.settings import Request
    from ..upstream.series import reason

    manifest = load()
    plan = make_plan(manifest, Request(baseline, dataset.value, backbone, losses.value), "cuda")
    print(
        f"{manifest.baselines[baseline].title} on {dataset.value}, {plan.pipeline.backbone}, losses: {losses.value}\n"
    )
    for name in manifest.repositories_of(plan.pipeline):
        print(f"{manifest.repositories[name].url} at {manifest.repositories[name].commit}")
        for patch in manifest.patch_files(name):
            print(f"  {patch.name}: {reason(patch).splitlines()[0]}")
    print()
    needed = [manifest.weights[step.given_weights] for step in plan.steps if step.given_weights]
    print_table(("WEIGHTS", "FROM"), ((weights.file, weights.source) for weights in needed))
    print()
    print_table(
        ("STEP", "READS", "WRITES"),
        (
            (step.name, ", ".join(source.name for source in step.inputs.values()), ", ".join(step.outputs))
            for step in plan.steps
        ),
    )
    print()
    print_table(("SETTING", "VALUE", "SOURCE"), ((k, as_text(s.value), s.source) for k, s in plan.settings.items()))
