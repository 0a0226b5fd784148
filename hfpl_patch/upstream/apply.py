"""Apply and revert: every checkout is examined first, and changed only if all of them can be."""

import contextlib
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from hfpl_patch.core.errors import UserError, raise_all, some
from hfpl_patch.core.files import write_atomic
from hfpl_patch.patching.git import blob_hash, read_blob, run_git, tree_blobs
from hfpl_patch.patching.series import Files, patched_files
from hfpl_patch.upstream import fetch
from hfpl_patch.upstream.checkout import Checkout, State

# Makes a prepared change. It registers on the stack how to undo each part.
Change = Callable[[contextlib.ExitStack], None]
REBASING = (
    "If the baseline has changed beneath the patch, take the patch out of the manifest and run `hfpl-patch apply {0}`. "
    "Then run `git apply --reject PATCH` in the checkout, make the rejected changes by hand, and `refresh` them."
)


def apply(checkouts: list[Checkout]) -> dict[str, bool]:
    """Returns for each checkout whether it had to change."""
    return _all_or_nothing(checkouts, _prepare_apply)


def revert(checkouts: list[Checkout]) -> dict[str, bool]:
    return _all_or_nothing(checkouts, _prepare_revert)


def _all_or_nothing(
    checkouts: list[Checkout], prepare: Callable[[Checkout, contextlib.ExitStack], Change | None]
) -> dict[str, bool]:
    changes: dict[str, Change | None] = {}
    problems = []
    with contextlib.ExitStack() as resources:
        for checkout in sorted(checkouts, key=lambda checkout: checkout.name):
            checkout.path.parent.mkdir(parents=True, exist_ok=True)
            resources.enter_context(checkout.lock())
            try:
                changes[checkout.name] = prepare(checkout, resources)
            except UserError as error:
                problems += [f"{checkout.name}: {problem}" for problem in error.problems]
        raise_all(problems)
        with contextlib.ExitStack() as undo:
            for change in filter(None, changes.values()):
                change(undo)
            undo.pop_all()
    return {checkout.name: changes[checkout.name] is not None for checkout in checkouts}


def _prepare_apply(checkout: Checkout, resources: contextlib.ExitStack) -> Change | None:
    state = checkout.state()
    if state is None:
        return _prepare_new(checkout, resources)
    if state.commit != checkout.repository.commit:
        return _prepare_new_pin(checkout, state)
    if checkout.status() == "applied":
        return None
    return _prepare_rewrite(checkout, state, _wanted(checkout, checkout.path))


def _prepare_revert(checkout: Checkout, resources: contextlib.ExitStack) -> Change | None:
    state = checkout.state()
    return None if state is None or state.series is None else _prepare_rewrite(checkout, state, {})


def _wanted(checkout: Checkout, folder: Path) -> Files:
    if checkout.base is None:
        return {**patched_files(folder, checkout.repository.commit, checkout.patches), **checkout.injected()}
    try:
        series = [*checkout.inherited, *checkout.patches]
        return {**checkout.injected(), **patched_files(folder, checkout.start(folder), series)}
    except UserError as error:
        raise UserError(*error.problems[:-1], f"{error.problems[-1]}. {REBASING.format(checkout.name)}") from error


def _hashes(files: Files) -> dict[str, str | None]:
    return {path: None if content is None else blob_hash(content) for path, content in files.items()}


def _applied(checkout: Checkout, files: Files) -> State:
    return State(checkout.repository.commit, checkout.series(), _hashes(files))


def _prepare_new(checkout: Checkout, resources: contextlib.ExitStack) -> Change:
    if checkout.path.exists() and any(checkout.path.iterdir()):
        raise UserError(f"{checkout.path} exists but was not made by hfpl-patch. Move it aside.")
    staging = Path(tempfile.mkdtemp(prefix=f".{checkout.name}-", dir=checkout.path.parent))
    resources.callback(shutil.rmtree, staging)
    folder = staging / "checkout"
    folder.mkdir()
    fetch.create(folder, checkout.repository)
    files = _wanted(checkout, folder)
    for path, content in files.items():
        put(folder, path, content)
    checkout.save(_applied(checkout, files), folder)

    def change(undo: contextlib.ExitStack) -> None:
        folder.rename(checkout.path)
        undo.callback(checkout.path.rename, folder)

    return change


def _prepare_new_pin(checkout: Checkout, state: State) -> Change:
    if edits := sorted(set(checkout.edits()) - set(checkout.undone())):
        raise UserError(_in_the_way(checkout, edits, "the pin changed"))
    fetch.fetch(checkout.path, checkout.repository)
    files = _wanted(checkout, checkout.path)
    unpatch = _prepare_rewrite(checkout, state, {})

    def change(undo: contextlib.ExitStack) -> None:
        unpatch(undo)
        fetch.check_out(checkout.path, checkout.repository)
        undo.callback(run_git, checkout.path, "checkout", "--quiet", "--detach", state.commit)
        _prepare_rewrite(checkout, State(checkout.repository.commit), files)(undo)

    return change


def _prepare_rewrite(checkout: Checkout, state: State, files: Files) -> Change:
    """Turn the files that `state` describes into `files`; all others go back to the pin."""
    pin = tree_blobs(checkout.path, state.commit)
    writes: Files = {path: read_blob(checkout.path, pin.get(path)) for path in state.files if path not in files} | files
    conflicts = []
    for path, wanted in _hashes(writes).items():
        left, found = state.files.get(path, pin.get(path)), checkout.on_disk(path)
        if found not in (left, wanted, pin.get(path)):
            del writes[path]
            if wanted != left:
                conflicts.append(path)
    if conflicts:
        raise UserError(_in_the_way(checkout, conflicts, "these files must be rewritten"))

    def change(undo: contextlib.ExitStack) -> None:
        for path, content in writes.items():
            file = checkout.path / path
            undo.callback(put, checkout.path, path, file.read_bytes() if file.exists() else None)
            put(checkout.path, path, content)
        undo.callback(checkout.save, state)
        checkout.save(_applied(checkout, files) if files else State(state.commit))

    return change


def _in_the_way(checkout: Checkout, paths: list[str], why: str) -> str:
    return (
        f"{why}, but you have edited {some(paths)}. Nothing was changed. "
        f"Set the edits aside with `hfpl-patch stash {checkout.name}`, repeat the command, "
        f"and bring them back with `hfpl-patch unstash {checkout.name}`."
    )


def put(root: Path, path: str, content: bytes | None) -> None:
    """Write a file of a checkout. None deletes it, and the folders that this leaves empty."""
    file = root / path
    if content is not None:
        write_atomic(file, content)
        return
    file.unlink(missing_ok=True)
    for folder in file.parents:
        if folder == root or not folder.is_dir() or any(p.name != "__pycache__" for p in folder.iterdir()):
            break
        shutil.rmtree(folder)
