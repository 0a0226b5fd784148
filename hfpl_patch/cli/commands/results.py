"""`report`, and `demo`, which ends in one."""

from pathlib import Path
from typing import Annotated

import typer

from hfpl_patch.cli.common import (
    Losses,
    ManifestOption,
    WorkspaceOption,
    open_project,
    open_workspace,
    parse_overrides,
    print_table,
)

app = typer.Typer()
OutputOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder to write the report to. Default: one in the workspace.")
]


@app.command()
def report(
    context: typer.Context,
    output: OutputOption = None,
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Write the workspace's results, beside the paper's, as HTML, Markdown, CSV and LaTeX."""
    print(open_project(context, manifest, workspace).report(output))


@app.command()
def demo(
    context: typer.Context,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Your own photos with masks, on which `lite` is trained. Default: generated images."
        ),
    ] = None,
    losses: Annotated[
        list[Losses] | None,
        typer.Option(
            metavar="none|isl|fsl|both", help="A choice of losses to train with. Can be repeated. Default: all four."
        ),
    ] = None,
    seed: Annotated[
        list[int] | None,
        typer.Option(metavar="N", min=0, max=2**31 - 1, help="The random seed. Can be repeated for several runs."),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as epochs=8 or backbone=dinov2."),
    ] = None,
    output: OutputOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Patch a small baseline and train it with and without the losses. This needs no GPU, Docker or dataset."""
    from hfpl_patch.cli.display import Display
    from hfpl_patch.example import demo
    from hfpl_patch.report.tables import HEADER

    outcome = demo.run(
        open_workspace(context, workspace),
        data=data,
        losses=[variant.value for variant in losses or Losses],
        seeds=seed or [1],
        overrides=parse_overrides(overrides),
        output=output,
        on_event=Display(is_brief=True),
    )
    print_table(HEADER[:7], (row[:7] for table in outcome.tables for row in table.rows))
    print(f"\nReport: {outcome.page}")
