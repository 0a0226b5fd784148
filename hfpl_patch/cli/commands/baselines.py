"""`list` and `show`: what the manifest offers."""

import typer

from hfpl_patch.cli.common import (
    BackboneOption,
    BaselineArgument,
    DatasetOption,
    Losses,
    LossesOption,
    ManifestOption,
    SetOption,
    WorkspaceOption,
    dataset_for,
    open_manifest,
    parse_overrides,
    print_table,
)

app = typer.Typer()


@app.command("list")
def list_(context: typer.Context, manifest: ManifestOption = None, workspace: WorkspaceOption = None) -> None:
    """List the baselines, the repositories and the tables."""
    known = open_manifest(context, manifest)
    print_table(
        ("BASELINE", "DATASET", "BACKBONE", "PUBLISHED", "REPOSITORIES"),
        (
            (
                name,
                pipeline.dataset,
                pipeline.backbone,
                "yes" if pipeline.published else "without the losses" if pipeline.upstream_j else "no",
                ", ".join(known.repositories_of(pipeline)),
            )
            for name, baseline in known.baselines.items()
            for pipeline in baseline.pipelines
        ),
    )
    print()
    print_table(
        ("REPOSITORY", "PIN", "LICENCE", "URL"),
        ((name, entry.commit[:12], entry.licence, entry.url) for name, entry in known.repositories.items()),
    )
    print()
    print_table(("TABLE", "CONTENT"), ((name, table.title) for name, table in known.tables.items()))


@app.command()
def show(
    context: typer.Context,
    baseline: BaselineArgument,
    dataset: DatasetOption = None,
    backbone: BackboneOption = None,
    losses: LossesOption = Losses.both,
    overrides: SetOption = None,
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Show a baseline's patches, weights, steps, and settings with their sources."""
    from hfpl_patch.datasets.catalogue import CUSTOM
    from hfpl_patch.manifest.meanings import meaning_of
    from hfpl_patch.manifest.placeholders import as_text
    from hfpl_patch.patching.series import reason
    from hfpl_patch.pipeline.planning.plan import make_plan
    from hfpl_patch.pipeline.planning.settings import Request

    known = open_manifest(context, manifest)
    data = dataset_for(known, baseline, dataset)
    changes = parse_overrides(overrides)
    plan = make_plan(known, Request(baseline, data, backbone, losses=losses.value, overrides=changes), "cuda")
    print(f"{known.baselines[baseline].title} on {data}, {plan.pipeline.backbone}, losses: {losses.value}\n")
    for name in known.repositories_of(plan.pipeline):
        print(f"{known.repositories[name].url} at {known.repositories[name].commit}")
        for patch in (*known.inherited_patch_files(name), *known.patch_files(name)):
            print(f"  {patch.name}: {next(iter(reason(patch).splitlines()), '')}")
    print()
    needed = [known.weights[step.given_weights] for step in plan.steps if step.given_weights]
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
    about = {key: setting.about or meaning_of(key) for key, setting in known.settings(plan.pipeline).items()}
    rows_of_settings = ((key, as_text(s.value), s.source, about[key]) for key, s in plan.settings.items())
    print_table(("SETTING", "VALUE", "SOURCE", "MEANING"), rows_of_settings)
    floors = {key: setting.at_least for key, setting in known.settings(plan.pipeline).items() if setting.at_least}
    if floors and data == CUSTOM.name:
        print("\nThese values are for as many photos as VOC has. With few, the epochs rise:")
        print_table(("SETTING", "MINIMUM UPDATES", "SOURCE"), ((k, f.updates, "assumed") for k, f in floors.items()))
    print()
    published = plan.pipeline.published
    rows = [(name, scores.cam or "", *scores.final) for name, scores in published.items()]
    if rows:
        print_table(("PUBLISHED", "CAM J", "J", "F", "J&F"), rows)
    elif plan.pipeline.upstream_j:
        print(f"Its authors report J {plan.pipeline.upstream_j}. It has no published figures with ISL or FSL.")
    else:
        print("It has no published figures.")
