"""`report`, and `demo`, which ends in one."""

from pathlib import Path
from typing import Annotated

import typer

from hfpl_patch.cli.common import (
    Losses,
    ManifestOption,
    SetOption,
    WorkspaceOption,
    open_project,
    open_workspace,
    parse_overrides,
    print_table,
)

app = typer.Typer()
OutputOption = Annotated[Path | None, typer.Option(metavar="DIR", help="For the report. Default: in the workspace.")]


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
        Path | None, typer.Option(metavar="DIR", help="Real photos with masks, for `lite`. Default: generated images.")
    ] = None,
    losses: Annotated[
        list[Losses] | None,
        typer.Option(metavar="none|isl|fsl|both", help="A variant to train; repeat it. Default: all."),
    ] = None,
    seed: Annotated[
        list[int] | None, typer.Option(metavar="N", min=0, max=2**31 - 1, help="Repeat it for several runs.")
    ] = None,
    overrides: SetOption = None,
    output: OutputOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Patch a small baseline, train it with and without the losses, and report. Needs no GPU, Docker or network."""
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
