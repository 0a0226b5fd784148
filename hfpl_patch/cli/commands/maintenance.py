"""`refresh`, `check`, `pin`, `new` and `schema`: for those who write patches and manifests."""

import dataclasses
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hfpl_patch.cli.commands.patches import Target
from hfpl_patch.cli.common import JsonOption, ManifestOption, WorkspaceOption, open_manifest, open_workspace, print_json
from hfpl_patch.core.errors import UserError, raise_all, some, unknown, warn
from hfpl_patch.core.files import PACKAGE

if TYPE_CHECKING:
    from hfpl_patch.manifest import Manifest
    from hfpl_patch.upstream.check import Checked

app = typer.Typer()
UrlOption = Annotated[str | None, typer.Option(help="The URL of a fork from which to take the commit.")]


@app.command()
def refresh(
    context: typer.Context,
    target: Target,
    patch: Annotated[
        str | None, typer.Option(metavar="NAME", help="The name of the patch that gets the edits. It may be new.")
    ] = None,
    reason: Annotated[str | None, typer.Option(help="The description to write at the top of that patch.")] = None,
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
    only_check: Annotated[
        bool, typer.Option("--check", help="Write nothing, and fail if there are edits that no patch holds.")
    ] = False,
) -> None:
    """Turn your edits in the checkouts into their patches."""
    from hfpl_patch.upstream.checkout import Checkout
    from hfpl_patch.upstream.refresh import refresh, unsaved

    if reason is not None and patch is None:
        raise typer.BadParameter("say with --patch which patch it is for", param_hint="--reason")
    known, place = open_manifest(context, manifest), open_workspace(context, workspace)
    checkouts = [Checkout(known, place, name) for name in known.select(target)]
    if only_check:
        edited = {checkout.name: paths for checkout in checkouts if (paths := unsaved(checkout))}
        advice = "{0}: no patch holds your edits to {1}. Run `hfpl-patch refresh {0}`, or undo them."
        raise_all([advice.format(name, some(paths)) for name, paths in edited.items()])
        print("There are no edits that the patches lack.")
        return
    patched = [checkout for checkout in checkouts if checkout.status() not in ("not fetched", "not applied")]
    for result in refresh(known, patched or checkouts[:1], patch, reason):
        name = result.checkout.name
        _print_written(name, result.patches)
        if not result.patches:
            print(f"{name}: no edits")
        if result.left_out:
            print(f"{name}: left out {some(result.left_out)}. To take in a regular file, `git add -f` it.")


@app.command()
def check(
    context: typer.Context,
    target: Target = "all",
    ref: Annotated[
        str | None,
        typer.Option(help="The upstream commit, branch or tag to apply the patches to. HEAD is the default branch."),
    ] = None,
    url: UrlOption = None,
    skip: Annotated[
        list[str] | None, typer.Option(metavar="REPOSITORY", help="A repository to leave out. Can be repeated.")
    ] = None,
    as_json: JsonOption = False,
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
    own: Annotated[bool, typer.Option("--own", help="Check only the repositories and variants of --manifest.")] = False,
) -> None:
    """Check that the patches still apply to the pinned commits, or to the commit of --ref."""
    from hfpl_patch.upstream.check import check_at
    from hfpl_patch.upstream.fetch import absolute

    known = open_manifest(context, manifest)
    raise_all(
        [unknown("repository", name, known.repositories) for name in skip or [] if name not in known.repositories]
    )
    # A fork or a branch is of one repository, and a baseline's name is also that of its own.
    is_one = target in known.repositories and (url or ref not in (None, "HEAD"))
    names = [name for name in ([target] if is_one else known.select(target)) if name not in (skip or [])]
    if own:
        names = _only_own(known, names)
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
    repository: Annotated[str, typer.Argument(help="The repository to move. `list` shows them all.")],
    ref: Annotated[
        str,
        typer.Argument(help="The upstream commit, branch or tag to apply the patches to. HEAD is the default branch."),
    ],
    url: UrlOption = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar="PATCH", help="A patch to drop from the series. Can be repeated.")
    ] = None,
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Move a repository to another commit, and rewrite its patches. If they do not apply, nothing changes."""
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
    name: Annotated[str, typer.Argument(help="The name of the new baseline or variant.")],
    url: Annotated[str | None, typer.Argument(help="The URL or the folder of the git repository.")] = None,
    ref: Annotated[str, typer.Option(help="The commit, branch or tag to pin.")] = "HEAD",
    output: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The folder for the manifest and the patches. Default: one with the new name."
        ),
    ] = None,
    workspace: WorkspaceOption = None,
    single_stage: Annotated[
        bool,
        typer.Option(
            "--single-stage",
            help="Start from a pipeline in which one training step gives the final network, as in ToCo.",
        ),
    ] = False,
    extends: Annotated[
        str | None, typer.Option(metavar="BASELINE", help="Start a variant of this bundled baseline.")
    ] = None,
) -> None:
    """Start your own baseline from a repository, or a variant of a bundled baseline."""
    from hfpl_patch.manifest import load
    from hfpl_patch.upstream import fetch, scaffold

    if extends and (url or single_stage or ref != "HEAD"):
        raise typer.BadParameter("a variant takes no URL, --ref or --single-stage", param_hint="--extends")
    if extends:
        _print_next_steps(name, *scaffold.create_variant(load(), name, extends, output or Path(name)))
        return
    if url is None:
        raise typer.BadParameter("give a repository, or --extends BASELINE", param_hint="URL")
    if Path(url).is_dir() and (paths := scaffold.uncommitted(Path(url))):
        warn(f"{url} has uncommitted changes to {some(paths)}, which the pin leaves out. Commit them, and use `pin`.")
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


def _only_own(known: "Manifest", names: list[str]) -> list[str]:
    from hfpl_patch.manifest.loader import LITE, PAPERS

    own = [name for name in names if known.origin(name).file not in (PAPERS, LITE)]
    if not own:
        raise UserError("--own has nothing to check. Give a --manifest that has a repository or a variant.")
    return own


def _print_next_steps(name: str, file: Path, renamed: dict[str, str]) -> None:
    print(f"Wrote {file}. Next:\n\n  export HFPL_MANIFEST={shlex.quote(str(file.resolve()))}")
    print(f"  hfpl-patch apply {name}")
    for base, own in renamed.items():
        print(f"  # edit repos/{own} in the workspace, which is your copy of {base}")
    print(f"  hfpl-patch refresh {name}\n  hfpl-patch run {name} --data FOLDER --smoke")


def _print_replay(checked: "Checked") -> None:
    for outcome in checked.patches:
        print(f"  {outcome.patch}: {outcome.status}" + "".join(f"\n    {conflict}" for conflict in outcome.conflicts))


def _print_written(name: str, patches: dict[Path, bytes | None], *others: Path) -> None:
    for file, content in patches.items():
        print(f"{name}: wrote {file}" if content else f"{name}: {file} has left the series; the file stays")
    if any(file.is_relative_to(PACKAGE) for file in (*patches, *others)):
        print("warning: these files are part of the installed package; an upgrade replaces them.", file=sys.stderr)
