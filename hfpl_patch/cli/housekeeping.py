"""`status` and `clean`: what the workspace holds."""

from typing import Annotated

import typer

from ..errors import some
from .common import ManifestOption, WorkspaceOption, open_manifest, open_workspace, print_table
from .patches import Target

app = typer.Typer()


def _gb(size: int) -> str:
    return f"{size / 1e9:.1f} GB"


@app.command()
def status(
    context: typer.Context, target: Target = "all", manifest: ManifestOption = None, workspace: WorkspaceOption = None
) -> None:
    """Show the checkouts, the runs, the campaigns and the disk use."""
    from ..campaign import progress
    from ..pipeline import record, store
    from ..upstream.checkout import Checkout
    from .campaigns import print_campaigns

    known, place = open_manifest(context, manifest), open_workspace(context, workspace)
    checkouts = [Checkout(known, place, name) for name in known.select(target)]
    campaigns = progress.of_all(place)
    waiting = progress.run_states(campaigns)
    print(f"Workspace: {place.root}\n")
    print_table(
        ("REPOSITORY", "PIN", "PATCHES", "STATE", "YOUR EDITS"),
        ((c.name, c.repository.commit[:12], len(c.patches), c.status(), some(list(c.edits()), 3)) for c in checkouts),
    )
    rows = [
        (
            run["name"],
            waiting.get(run["name"]) or record.state(run, place),
            *(f"{run['scores'][key]:.2f}" if run["scores"] else "" for key in ("J", "F", "J&F")),
        )
        for run in record.read_all(place.runs)
        if target in ("all", run["baseline"])
    ]
    if rows:
        print()
        print_table(("RUN", "STATE", "J", "F", "J&F"), rows)
    if campaigns:
        print()
        print_campaigns(place, campaigns)
    folders = [
        f for f in (place.steps, place.images, place.data, place.datasets, place.downloads, place.weights) if f.is_dir()
    ]
    if folders:
        print("\nDisk: " + ", ".join(f"{folder.name} {_gb(store.size(folder))}" for folder in folders))


@app.command()
def clean(
    context: typer.Context,
    yes: Annotated[bool, typer.Option("--yes", help="Delete; without it, only preview.")] = False,
    unfinished: Annotated[bool, typer.Option("--unfinished", help="Also clean runs that could be resumed.")] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Free the intermediates of finished runs. Scores, records, logs and final weights stay."""
    from ..pipeline import cleaning, store

    sizes = {f: store.size(f / "work") for f in cleaning.candidates(open_workspace(context, workspace), unfinished)}
    if not sizes:
        print("Nothing to free.")
        return
    print_table(("STEP", "SIZE"), ((folder.name, _gb(size)) for folder, size in sizes.items()))
    if not yes:
        print(f"\nThis would free {_gb(sum(sizes.values()))}. Pass --yes to delete.")
        return
    for folder in sizes:
        cleaning.free(folder)
    print(f"\nFreed {_gb(sum(sizes.values()))}.")
