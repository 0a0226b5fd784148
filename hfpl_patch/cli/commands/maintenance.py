"""`refresh`, `check`, `pin`, `new` and `schema`: for those who write patches and manifests."""

import dataclasses
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hfpl_patch.cli.commands.patches import Target
from hfpl_patch.cli.common import JsonOption, ManifestOption, WorkspaceOption, open_manifest, open_workspace, print_json
from hfpl_patch.core.errors import UserError, raise_all, some, unknown
from hfpl_patch.core.files import PACKAGE

if TYPE_CHECKING:
    from hfpl_patch.upstream.check import Checked

app = typer.Typer()
UrlOption = Annotated[str | None, typer.Option(help="A fork to take the commit from.")]


@app.command()
def refresh(
    context: typer.Context,
    target: Target,
    patch: Annotated[str | None, typer.Option(metavar="NAME", help="The patch for the edits; it may be new.")] = None,
    reason: Annotated[str | None, typer.Option(help="Why that patch is needed.")] = None,
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Turn your edits in the checkouts into their patches."""
    from hfpl_patch.upstream.checkout import Checkout
    from hfpl_patch.upstream.refresh import refresh

    if reason is not None and patch is None:
        raise typer.BadParameter("say with --patch which patch it is for", param_hint="--reason")
    known, place = open_manifest(context, manifest), open_workspace(context, workspace)
    checkouts = [Checkout(known, place, name) for name in known.select(target)]
    patched = [checkout for checkout in checkouts if checkout.status() not in ("not fetched", "not applied")]
    for result in refresh(known, patched or checkouts[:1], patch, reason):
        name = result.checkout.name
        _print_written(name, result.patches)
        if not result.patches:
            print(f"{name}: no edits")
        if result.left_out:
            print(f"{name}: left out {some(result.left_out)}. To take in a file that is not Python, `git add` it.")


@app.command()
def check(
    context: typer.Context,
    target: Target = "all",
    ref: Annotated[str | None, typer.Option(help="A commit, branch or tag; HEAD is the default branch.")] = None,
    url: UrlOption = None,
    skip: Annotated[list[str] | None, typer.Option(metavar="REPOSITORY", help="Leave this one out; repeat it.")] = None,
    as_json: JsonOption = False,
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Apply every series to a freshly fetched pin, or replay it on --ref; then look for what the steps need."""
    from hfpl_patch.upstream.check import check_at
    from hfpl_patch.upstream.fetch import absolute

    known = open_manifest(context, manifest)
    raise_all(
        [unknown("repository", name, known.repositories) for name in skip or [] if name not in known.repositories]
    )
    # A fork or a branch is of one repository, and a baseline's name is also that of its own.
    is_one = target in known.repositories and (url or ref not in (None, "HEAD"))
    names = [name for name in ([target] if is_one else known.select(target)) if name not in (skip or [])]
    if url and len(names) > 1:
        raise UserError(f"--url is a fork of one repository. Name it: {', '.join(names)}.")
    results = {}
    for name in names:
        results[name] = result = check_at(known, name, ref, url and absolute(url))
        if not as_json:
            at = f" at {result.commit[:12]}" if result.commit and (ref or url) else ""
            print(f"{name}: {'FAILED' if result.problems else 'ok'}{at}", flush=True)
            _print_replay(result) if ref or url else None
    if as_json:
        entries = {
            name: {"commit": r.commit, "patches": list(map(dataclasses.asdict, r.patches)), "problems": r.problems}
            for name, r in results.items()
        }
        print_json({"repositories": entries})
    raise_all([f"{name}: {problem}" for name, result in results.items() for problem in result.problems])


@app.command()
def pin(
    context: typer.Context,
    repository: Annotated[str, typer.Argument(help="See `list`.")],
    ref: Annotated[str, typer.Argument(help="A commit, branch or tag; HEAD is the default branch.")],
    url: UrlOption = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar="PATCH", help="Drop it from the series; repeat it.")
    ] = None,
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Move a pin: rewrite the manifest and the patches, or change nothing."""
    from hfpl_patch.upstream.fetch import absolute
    from hfpl_patch.upstream.pin import move

    known = open_manifest(context, manifest)
    if repository not in known.repositories:
        raise UserError(unknown("repository", repository, known.repositories))
    checked, diffs = move(known, repository, ref, url and absolute(url), without or [])
    if checked.commit == known.repositories[repository].commit and not (url or without):
        print(f"{repository}: already at {checked.commit}")
        return
    print(f"{repository}: pinned at {checked.commit} in {known.origin(repository).file}")
    _print_replay(checked)
    _print_written(repository, diffs, known.origin(repository).file)
    print("A merge is no proof that it trains as before. Read upstream's changes, and run with --smoke.")


@app.command()
def new(
    name: Annotated[str, typer.Argument(help="For the baseline and its repository.")],
    url: Annotated[str, typer.Argument(help="Of the git repository, or its folder.")],
    ref: Annotated[str, typer.Option(help="The commit, branch or tag to pin.")] = "HEAD",
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a folder of that name.")] = None,
    workspace: WorkspaceOption = None,
    single_stage: Annotated[
        bool, typer.Option("--single-stage", help="One training gives the final network, as in ToCo.")
    ] = False,
) -> None:
    """Start the manifest of your own baseline."""
    from hfpl_patch.manifest import load
    from hfpl_patch.upstream import fetch, scaffold

    file, places = scaffold.create(load(), name, fetch.absolute(url), ref, output or Path(name), single_stage)
    print(
        f"Wrote {file}. Next:\n\n  export HFPL_MANIFEST={shlex.quote(str(file.resolve()))}\n  hfpl-patch apply {name}"
    )
    where = f" before one of: {some(places)}" if places else ""
    print(f"  # in the checkout, call hfpl.hooks.add_on{where}")
    print(f"  hfpl-patch refresh {name}\n  # go through the manifest's TODO lines")
    print(f"  hfpl-patch run {name} --data VOC_FOLDER --smoke")


@app.command()
def schema() -> None:
    """Print the manifest's JSON Schema."""
    from hfpl_patch.manifest import schema

    print(schema.text(), end="")


def _print_replay(checked: "Checked") -> None:
    for outcome in checked.patches:
        print(f"  {outcome.patch}: {outcome.status}" + "".join(f"\n    {conflict}" for conflict in outcome.conflicts))


def _print_written(name: str, patches: dict[Path, bytes | None], *others: Path) -> None:
    for file, content in patches.items():
        print(f"{name}: wrote {file}" if content else f"{name}: {file} has left the series; the file stays")
    if any(file.is_relative_to(PACKAGE) for file in (*patches, *others)):
        print("warning: these files are part of the installed package; an upgrade replaces them.", file=sys.stderr)
