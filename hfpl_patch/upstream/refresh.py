"""Turns the edits in a checkout back into its patch series."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from hfpl_patch.core.errors import UserError, raise_all, some
from hfpl_patch.core.files import BUNDLED, PACKAGE, write_together
from hfpl_patch.manifest import Manifest, editing
from hfpl_patch.patching import lines, weave, writing
from hfpl_patch.patching.git import blob_hash, listed, read_blob, run_git, special_entries, tree_blobs
from hfpl_patch.patching.series import Files, modes_and_links, quoted_upstream, versions
from hfpl_patch.upstream.checkout import Checkout, State

FIRST_PATCH, FIRST_REASON = "losses.patch", "Add ISL and FSL"


@dataclass
class Refreshed:
    checkout: Checkout
    patches: dict[Path, bytes | None] = field(default_factory=dict)  # None: it has no change left
    series: list[Path] = field(default_factory=list)
    files: Files = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)


def refresh(
    manifest: Manifest, checkouts: list[Checkout], patch: str | None = None, reason: str | None = None
) -> list[Refreshed]:
    """All series change, or none. `patch` takes the edits that are not to another patch's own lines."""
    results, problems = [], []
    for checkout in checkouts:
        try:
            results.append(_prepare(manifest, checkout, patch, reason))
        except UserError as error:
            problems += [f"{checkout.name}: {problem}" for problem in error.problems]
    raise_all(problems)
    changed = [result for result in results if result.patches]
    writes = {file: content for result in changed for file, content in result.patches.items() if content}
    listed = {r.checkout.name: {"patches": [file.name for file in r.series]} for r in changed}
    write_together(writes | editing.edited(manifest, listed))
    for result in changed:
        checkout, state = result.checkout, result.checkout.state()
        assert state is not None
        checkout.patches = result.series
        hashes = {path: None if content is None else blob_hash(content) for path, content in result.files.items()}
        injected = {path: blob_hash(content) for path, content in checkout.injected().items()}
        checkout.save(State(state.commit, checkout.series(), {**injected, **hashes}))
    return results


def unsaved(checkout: Checkout) -> list[str]:
    """The edits that no patch holds: those that `refresh` would take in."""
    state = checkout.state()
    if state is None:
        return []
    staged = (path for path in _staged(checkout) if path not in state.files and checkout.is_plain(path))
    return sorted({*checkout.edits(), *staged})


def _prepare(manifest: Manifest, checkout: Checkout, name: str | None, reason: str | None) -> Refreshed:
    state = checkout.state()
    if state is None or checkout.status() not in ("applied", "patches removed"):
        raise UserError(f"its state is '{checkout.status()}'. Run `hfpl-patch apply {checkout.name}` first.")
    edits = unsaved(checkout)
    result = Refreshed(checkout, left_out=_left_out(checkout, {*edits, *state.files}))
    insertion_only = manifest.origin(checkout.name).insertion_only
    quoting = [file for file in checkout.patches if insertion_only and quoted_upstream(file)]  # from before that rule
    if not edits and not quoting:
        return result
    _refuse_unfit(manifest, checkout, edits)
    start = checkout.start()
    pin = tree_blobs(checkout.path, start)
    old = versions(checkout.path, start, [*checkout.inherited, *checkout.patches])
    unpatched, old = dict(old[0]), old[len(checkout.inherited) :]
    patches = list(checkout.patches)
    chosen = _choose(manifest, checkout, name, reason) if name or not patches else None
    if chosen and chosen not in patches:
        patches.append(chosen)
        old.append(dict(old[-1]))
    for path in (path for path in edits if path not in old[0]):
        for version in (unpatched, *old):
            version[path] = read_blob(checkout.path, pin.get(path))
    edited = {path: (checkout.path / path).read_bytes() if checkout.on_disk(path) else None for path in edits}
    if insertion_only:
        final = old[-1] | edited
        raise_all(
            [
                _explain(manifest, checkout, path, line)
                for path in final
                if (line := lines.first_lost(old[0][path], final[path]))
            ]
        )
    new = [dict(version) for version in old]
    for path in edits:
        history = [version[path] for version in old]
        last = max((n for n in range(1, len(old)) if history[n] != history[n - 1]), default=len(patches))
        folded = weave.fold(history, edited[path], last, patches.index(chosen) + 1 if chosen else None)
        for version, content in zip(new, folded, strict=True):
            version[path] = content
    if quoting:
        _refuse_removals(patches, new)
    for file, diff in writing.rewritten(checkout.path, patches, old, new, insertion_only, always=quoting).items():
        own = reason if file == chosen and reason else None if file.exists() else _first(checkout)[1]
        if file.exists() and (lost := modes_and_links(file)):
            raise UserError(f"{file.name} {lost[0]}, which rewriting it would lose. Move that to a patch of its own.")
        result.patches[file] = diff and writing.with_reason(file, diff, own)
    result.series = [
        file for n, file in enumerate(patches) if new[n] != new[n + 1] or (file.exists() and modes_and_links(file))
    ]
    result.files = {path: after for path, (_, after) in writing.changes(unpatched, new[-1]).items()}
    return result


def _staged(checkout: Checkout) -> list[str]:
    """The new files that the user has given to `git add`."""
    new = ("--cached", "-z", "--name-only", "--diff-filter=A")
    return listed(checkout.path, "diff-index", *new, (checkout.state() or checkout.repository).commit)


def _left_out(checkout: Checkout, held: set[str]) -> list[str]:
    """What no patch will hold, but a colleague might miss: other new files, ignored ones in use, links and modes."""
    commit = checkout.repository.commit
    of_upstream = tuple(f"{path}/" for path in special_entries(checkout.path, commit))
    in_use = [path for path in checkout.identity().used(()) if "site-packages/" not in path]
    paths = dict.fromkeys([*checkout.untracked(), *_staged(checkout), *in_use])
    summary = run_git(checkout.path, "diff-files", "--summary").decode(errors="replace")
    modes = [f"the mode of {path}" for path in re.findall(r"(?m)^ mode change \d+ => \d+ (.*)", summary)]
    return [path for path in paths if path not in held and not f"{path}/".startswith(of_upstream)] + modes


def _first(checkout: Checkout) -> tuple[str, str]:
    """The name and the reason of a repository's first patch."""
    return ("changes.patch", f"Change {checkout.base}") if checkout.base else (FIRST_PATCH, FIRST_REASON)


def _as_a_variant(manifest: Manifest, checkout: Checkout) -> str:
    users = [name for name in manifest.baselines if checkout.name in manifest.select(name)]
    baseline = checkout.name if checkout.name in users or not users else users[0]
    if not checkout.is_bundled:
        return f"To keep such edits, add a variant that extends {baseline} to the manifest."
    return (
        f"To keep such edits, make a variant with `hfpl-patch new NAME --extends {baseline}`. "
        f"`hfpl-patch diff {checkout.name} --edits` prints them, for `git apply -p2` in the variant's checkout."
    )


def _refuse_unfit(manifest: Manifest, checkout: Checkout, edits: list[str]) -> None:
    if BUNDLED.is_relative_to(PACKAGE) and manifest.origin(checkout.name).file.is_relative_to(PACKAGE):
        raise UserError(
            "its patches are part of the installed package, which an upgrade replaces. Nothing was changed. "
            + _as_a_variant(manifest, checkout)
        )
    overlay = checkout.repository.overlay
    if checkout.base is None and (ours := [path for path in edits if overlay or path.startswith("hfpl/")]):
        copied = f"hfpl_patch/{overlay}" if overlay else "hfpl/"
        raise UserError(
            f"{some(ours)}: `apply` copies {copied} from hfpl-patch, so only a variant's patch can hold edits to it. "
            + _as_a_variant(manifest, checkout)
        )
    if links := [path for path in edits if (checkout.path / path).is_symlink()]:
        raise UserError(f"{some(links)} has become a link, which no patch can hold. Put the file back.")
    if reverted := checkout.undone():
        raise UserError(
            f"{some(reverted)} is back at the pin, as after `git stash`, and would drop out of the patches. "
            f"Run `hfpl-patch apply {checkout.name}`; or if that is meant, delete its part of the patch by hand."
        )


def _refuse_removals(patches: list[Path], new: list[Files]) -> None:
    for patch, before, after in zip(patches, new, new[1:], strict=False):
        for path, (old, now) in writing.changes(before, after).items():
            if line := lines.first_lost(old, now):
                raise UserError(
                    f"{patch.name} removes or alters line {line} of {path}, which `insertion_only` forbids. "
                    "Merge it with the patch that wrote that line, or switch the rule off."
                )


def _choose(manifest: Manifest, checkout: Checkout, name: str | None, reason: str | None) -> Path:
    """The patch of that name; a repository's first needs none."""
    known = {file.name: file for file in checkout.patches}
    full = _first(checkout)[0] if name is None else name if name in known else name.removesuffix(".patch") + ".patch"
    if full in known:
        return known[full]
    file = manifest.origin(checkout.name).patches / full
    if not re.fullmatch(r"\w[\w.-]*", full):
        raise UserError(f"--patch takes a plain file name; got '{name}'.")
    if file.exists():
        raise UserError(f"{file} exists, but the manifest does not list it. Give --patch another name.")
    if name and not (reason or "").strip():
        raise UserError(f"{full} would be a new patch. Say why it is needed with --reason.")
    return file


def _explain(manifest: Manifest, checkout: Checkout, path: str, line: int) -> str:
    return (
        f"your edit removes or alters line {line} of upstream's {path}. These patches may only insert lines: a diff "
        "that removes one quotes it, and not every repository's licence allows that. Nothing was changed. Restore "
        "the line with its line ending, and insert one after it that overrides it. " + _as_a_variant(manifest, checkout)
    )
