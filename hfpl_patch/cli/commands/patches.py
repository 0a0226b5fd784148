"""`apply`, `revert`, `diff`, `stash` and `unstash`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hfpl_patch.cli.common import ManifestOption, WorkspaceOption, open_manifest, open_workspace
from hfpl_patch.core.errors import UserError, raise_all, some, unknown, warn

if TYPE_CHECKING:
    from hfpl_patch.manifest import Manifest
    from hfpl_patch.upstream.checkout import Checkout

app = typer.Typer()
Target = Annotated[str, typer.Argument(metavar="BASELINE", help="A baseline, a repository, or 'all'.")]


def _checkouts(context: typer.Context, manifest: Path | None, workspace: Path | None, target: str) -> list["Checkout"]:
    from hfpl_patch.upstream.checkout import Checkout

    known = open_manifest(context, manifest)
    return [Checkout(known, open_workspace(context, workspace), name) for name in known.select(target)]


@app.command()
def apply(
    context: typer.Context, target: Target, manifest: ManifestOption = None, workspace: WorkspaceOption = None
) -> None:
    """Clone a baseline's repositories at their pinned commits, and patch ISL and FSL into them."""
    from hfpl_patch.upstream import gaps
    from hfpl_patch.upstream.apply import apply

    checkouts = _checkouts(context, manifest, workspace, target)
    changed = apply(checkouts)
    for checkout in checkouts:
        edits = list(checkout.edits())
        kept = f", with your edits to {some(edits)}" if edits else ""
        print(f"{checkout.name}: {'applied' if changed[checkout.name] else 'already applied'} in {checkout.path}{kept}")
        for gap in gaps.of(checkout):
            warn(f"{checkout.name}: {gap}")
        for path in checkout.missing_optional():
            print(
                f"warning: the source of {checkout.name} lacks {path}; only --smoke runs without it.", file=sys.stderr
            )


@app.command()
def revert(
    context: typer.Context, target: Target, manifest: ManifestOption = None, workspace: WorkspaceOption = None
) -> None:
    """Remove the patches from the checkouts. Your own edits stay."""
    from hfpl_patch.upstream.apply import revert

    for name, changed in revert(_checkouts(context, manifest, workspace, target)).items():
        print(f"{name}: {'reverted' if changed else 'not applied'}")


@app.command()
def diff(
    context: typer.Context,
    target: Target,
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
    edits: Annotated[bool, typer.Option("--edits", help="Show only your edits that no patch holds yet.")] = False,
    patch: Annotated[
        str | None, typer.Option(metavar="NAME", help="Show only this patch, with its reason and the lines around it.")
    ] = None,
) -> None:
    """Show how the checkouts differ from their pinned commits, with the patches and your own edits."""
    if edits and patch:
        raise typer.BadParameter("choose either it or --patch", param_hint="--edits")
    checkouts = _checkouts(context, manifest, workspace, target)
    fetched = [checkout for checkout in checkouts if checkout.state()]
    if not fetched:
        raise_all([f"{target} has not been fetched. Run `hfpl-patch apply {target}`."])
    if patch:
        _show_patch(_without_lists(open_manifest(context, manifest), target, fetched), patch)
        return
    for checkout in fetched:
        sys.stdout.buffer.write(checkout.diff(only_edits=edits))


def _without_lists(known: "Manifest", target: str, checkouts: list["Checkout"]) -> list["Checkout"]:
    """A baseline may take only its image lists from a repository, whose patches are then another baseline's."""
    if target not in known.baselines:
        return checkouts
    used = {step.repository for pipeline in known.baselines[target].pipelines for step in known.steps(pipeline)}
    return [checkout for checkout in checkouts if checkout.name in used]


def _show_patch(checkouts: list["Checkout"], name: str) -> None:
    from hfpl_patch.patching import series, writing

    offered = [(checkout, [*checkout.inherited, *checkout.patches]) for checkout in checkouts]
    found = [(c, files, n) for c, files in offered for n, file in enumerate(files) if name in (file.name, file.stem)]
    if not found:
        raise UserError(unknown("patch", name, {file.stem for _, files in offered for file in files}))
    for checkout, files, number in found:
        both = series.versions(checkout.path, checkout.start(), files[: number + 1])[-2:]
        diffs = writing.rewritten(checkout.path, [files[number]], both, both, insertion_only=False, always=files)
        heading = f"{checkout.name}/{files[number].name}: {series.reason(files[number])}\n\n"
        sys.stdout.buffer.write(heading.encode() + (diffs[files[number]] or b""))


@app.command()
def stash(
    context: typer.Context, target: Target, manifest: ManifestOption = None, workspace: WorkspaceOption = None
) -> None:
    """Set your own edits aside, so that `apply` or `revert` can rewrite the files."""
    from hfpl_patch.upstream.stash import stash

    for checkout in _checkouts(context, manifest, workspace, target):
        paths = stash(checkout)
        print(f"{checkout.name}: set aside your edits to {some(paths)}" if paths else f"{checkout.name}: no edits")


@app.command()
def unstash(
    context: typer.Context, target: Target, manifest: ManifestOption = None, workspace: WorkspaceOption = None
) -> None:
    """Merge the edits that `stash` set aside into the files as they are now."""
    from hfpl_patch.upstream.stash import unstash

    for checkout in _checkouts(context, manifest, workspace, target):
        paths = unstash(checkout)
        print(f"{checkout.name}: brought back your edits to {some(paths)}" if paths else f"{checkout.name}: no stash")
