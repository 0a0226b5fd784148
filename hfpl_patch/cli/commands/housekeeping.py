"""`status` and `clean`: what the workspace holds."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hfpl_patch.cli.commands.patches import Target
from hfpl_patch.cli.common import (
    JsonOption,
    ManifestOption,
    WorkspaceOption,
    open_project,
    open_workspace,
    print_json,
    print_table,
)
from hfpl_patch.core.errors import UserError, some, warn

if TYPE_CHECKING:
    from hfpl_patch.pipeline.records.facts import Reading, Run
    from hfpl_patch.upstream.checkout import Checkout

app = typer.Typer()
FEW_CHANGES = 3


def _gb(size: int) -> str:
    return f"{size / 1e9:.1f} GB"


def _checkout_facts(checkout: "Checkout") -> dict[str, Any]:
    from hfpl_patch.upstream.stash import stashed

    try:
        state, undone = checkout.status(), checkout.undone()
        edits = [path for path in checkout.edits() if path not in undone]
        edits += [f"{path} (stashed)" for path in stashed(checkout)]
    except UserError as error:
        warn(str(error))
        state, edits = "damaged", []
    pin = checkout.repository.commit
    return {"name": checkout.name, "pin": pin, "patches": len(checkout.patches), "state": state, "edits": edits}


@app.command()
def status(
    context: typer.Context,
    target: Target = "all",
    as_json: JsonOption = False,
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Show the checkouts, the runs, the running steps, the campaigns and the disk use."""
    from hfpl_patch.campaign import progress
    from hfpl_patch.cli.campaigns import campaign_facts, print_campaigns
    from hfpl_patch.pipeline.following import logs
    from hfpl_patch.pipeline.records import differences, store
    from hfpl_patch.upstream.checkout import Checkout

    project = open_project(context, manifest, workspace)
    place = project.workspace
    checkouts = [_checkout_facts(Checkout(project.manifest, place, name)) for name in project.manifest.select(target)]
    runs = [run for run in project.runs() if target in ("all", run.baseline)]
    states, campaigns = project.states(runs), progress.of_all(place)
    changes = {run.name: differences.in_words(run, project.manifest) for run in runs}
    running = logs.running(place) + logs.running(place.demo)
    folders = (place.steps, place.images, place.data, place.datasets, place.downloads, place.weights, place.demo.root)
    sizes = {folder.name: store.rough_size(folder) for folder in folders if folder.is_dir()}
    if as_json:
        print_json(
            {
                "workspace": str(place.root),
                "repositories": checkouts,
                "runs": [_run_facts(run, states[run.name]) | {"changes": changes[run.name]} for run in runs],
                "running": [step.to_json() for step in running],
                "campaigns": [campaign_facts(place, campaign) for campaign in campaigns],
                "disk_bytes": sizes,
            }
        )
        return
    print(f"Workspace: {place.root}\n")
    rows = [(c["name"], c["pin"][:12], c["patches"], c["state"], some(c["edits"], 3)) for c in checkouts]
    print_table(("REPOSITORY", "PIN", "PATCHES", "STATE", "YOUR EDITS"), rows)
    if runs:
        print()
        print_table(
            ("RUN", "STATE", "J", "F", "J&F", "DATE", "CHANGES"),
            (
                (run.name, states[run.name], *_figures(run), run.saved[:10], _telling(run, runs, changes))
                for run in runs
            ),
        )
    if running:
        print()
        print_table(("RUNNING STEP", "PROGRESS", "LOG"), ((s.name, _progress(s.progress), s.log) for s in running))
    if campaigns:
        print()
        print_campaigns(place, campaigns)
    if sizes:
        print("\nDisk: " + ", ".join(f"{name} {_gb(size)}" for name, size in sizes.items()))


def _run_facts(run: "Run", state: str) -> dict[str, Any]:
    scores = run.scores and {**run.scores.headline, "smoke": run.smoke}
    return {
        "name": run.name,
        "state": state,
        **dataclasses.asdict(run.request),
        "scores": scores,
        "saved": run.saved,
        "record": str(run.record),
    }


def _telling(run: "Run", runs: list["Run"], changes: dict[str, list[str]]) -> str:
    """A run's changes. If there are many, those come first which tell it from the other runs of its baseline."""
    others = [changes[other.name] for other in runs if other.baseline == run.baseline]
    common = [change for change in changes[run.name] if all(change in theirs for theirs in others)]
    own = [change for change in changes[run.name] if change not in common]
    return some([*own, *common], max(len(own), FEW_CHANGES))


def _figures(run: "Run") -> list[str]:
    return [f"{value:.2f}" for value in run.scores.headline.values()] if run.scores else ["", "", ""]


def _progress(now: "Reading | None") -> str:
    from hfpl_patch.cli.display import in_words

    return in_words(now.completed, now.total, now.seconds_left, now.loss) if now else "starting"


@app.command()
def clean(
    context: typer.Context,
    yes: Annotated[
        bool, typer.Option("--yes", help="Really delete the files. Without this, they are only listed.")
    ] = False,
    unfinished: Annotated[
        bool, typer.Option("--unfinished", help="Also delete the files of runs that could still be resumed.")
    ] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Delete the large intermediate files of finished runs. Checkpoints, pseudo-labels and scores stay."""
    from hfpl_patch.pipeline.space import cleaning

    place = open_workspace(context, workspace)
    if yes:
        place.require_writable()
    found = cleaning.survey(place, unfinished_too=unfinished) + cleaning.survey(place.demo, unfinished_too=unfinished)
    sizes = found.sizes()
    if sizes:
        rows = [(f.name, "scratch files" if f in found.scratch else "outputs", _gb(size)) for f, size in sizes.items()]
        print_table(("STEP", "GOES", "SIZE"), rows)
        print()
    if found.kept and not yes:
        print_table(("STEP", "STAYS"), ((folder.name, why) for folder, why in found.kept.items()))
        print()
    if not sizes:
        print("There is nothing to delete.")
    elif yes:
        print(f"Freed {_gb(found.carry_out())}.")
    else:
        print(f"This would free {_gb(sum(sizes.values()))}. Every score, record and log stays. Pass --yes to delete.")
