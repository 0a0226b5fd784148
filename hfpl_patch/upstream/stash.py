"""Sets a user's edits aside, and merges them back.

`git stash` cannot do this: to git the patches are edits too, so it takes them along and then refuses to bring them back
onto a patched tree. Ours keeps each edited file with the version that `apply` had left, for a three-way merge.
"""

import itertools
import shutil
import tempfile
from pathlib import Path

from hfpl_patch.core import stored
from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.files import write_atomic
from hfpl_patch.patching import lines
from hfpl_patch.patching.git import GitError, blob_hash, read_blob, run_git, tree_blobs
from hfpl_patch.upstream.apply import put
from hfpl_patch.upstream.checkout import Checkout

VERSION = 1


class Index(stored.Record):
    """The stashed paths. The folders `mine` and `base` beside it hold their content, where they had any."""

    paths: list[str]


def stashed(checkout: Checkout) -> list[str]:
    """The paths whose edits are set aside."""
    index = stored.read(_folder(checkout) / "index.json", Index, VERSION)
    return index.paths if index else []


def stash(checkout: Checkout) -> list[str]:
    """Put the edited files back as `apply` left them, and keep the edits. Returns their paths."""
    state, folder = checkout.state(), _folder(checkout)
    if state is None:
        return []
    with checkout.lock():
        undone = checkout.undone()
        paths = [path for path in checkout.edits() if path not in undone]
        if not paths:
            return []
        if stashed(checkout):
            raise UserError(f"{checkout.name} has a stash already. Run `hfpl-patch unstash {checkout.name}` first.")
        applied = {**tree_blobs(checkout.path, state.commit), **state.files}
        bases = {path: _content(checkout, path, applied.get(path)) for path in paths}
        shutil.rmtree(folder, ignore_errors=True)
        for path, base in bases.items():
            for side, content in {"mine": _read(checkout.path / path), "base": base}.items():
                if content is not None:
                    write_atomic(folder / side / path, content)
        stored.write(folder / "index.json", Index(paths=paths), VERSION)
        for path, base in bases.items():
            put(checkout.path, path, base)
    return paths


def unstash(checkout: Checkout) -> list[str]:
    """Merge the stashed edits into the checkout, and return their paths. Conflicts are marked as git marks them."""
    paths, folder = stashed(checkout), _folder(checkout)
    if not paths:
        return []
    conflicts = []
    with checkout.lock():
        for path in paths:
            mine, base, now = (_read(root / path) for root in (folder / "mine", folder / "base", checkout.path))
            merged, is_clean = _merge(mine=mine, base=base, now=now)
            put(checkout.path, path, merged)
            if not is_clean:
                conflicts.append(path)
        shutil.rmtree(folder)
    if conflicts:
        raise UserError(
            f"your edits are back in {checkout.path}, but those to {some(conflicts)} collide with what has changed "
            "since. Check these files, and settle the places between <<<<<<< and >>>>>>> by hand."
        )
    return paths


def _folder(checkout: Checkout) -> Path:
    return checkout.path / ".git" / "hfpl-stash"


def _read(file: Path) -> bytes | None:
    return file.read_bytes() if file.is_file() else None


def _content(checkout: Checkout, path: str, blob: str | None) -> bytes | None:
    """What `apply` wrote to `path`. None also for an injected file of another release, which `apply` then replaces."""
    injected = checkout.injected().get(path)
    if injected is not None and blob_hash(injected) == blob:
        return injected
    try:
        return read_blob(checkout.path, blob)
    except GitError:
        return None


def _merge(*, mine: bytes | None, base: bytes | None, now: bytes | None) -> tuple[bytes | None, bool]:
    """The merged content of a file, and whether it is free of conflicts. None is a file that is not there."""
    if now in (base, mine):
        return mine, True
    if mine is None or now is None:
        return mine or now, False
    if base is not None and (merged := _merge_lines(mine=mine, base=base, now=now)) is not None:
        return merged, True
    with tempfile.TemporaryDirectory() as scratch:
        for name, content in {"yours": mine, "before": base or b"", "now": now}.items():
            Path(scratch, name).write_bytes(content)
        try:
            run_git(Path(scratch), "merge-file", "yours", "before", "now")
        except GitError:
            return Path(scratch, "yours").read_bytes(), False
        return Path(scratch, "yours").read_bytes(), True


def _merge_lines(*, mine: bytes, base: bytes, now: bytes) -> bytes | None:
    """Make both sides' changes, unless they touch the same lines of `base`.

    git calls changes to neighbouring lines a conflict, and edits tend to stand next to the lines of a patch. Where both
    sides insert at one place, the user's lines come last.
    """
    result = lines.split(base)
    changes = [
        (old, content[new.start : new.stop])
        for content in (lines.split(now), lines.split(mine))
        for old, new in lines.hunks(result, content, keep=[])
    ]
    changes.sort(key=lambda change: (change[0].start, change[0].stop))
    for (first, first_lines), (second, second_lines) in itertools.pairwise(changes):
        if second.start < first.stop or (first == second and set(first_lines) & set(second_lines)):
            return None
    for old, new_lines in reversed(changes):
        result[old.start : old.stop] = new_lines
    if not all(line.endswith(b"\n") for line in result[:-1]):  # a last line without an ending would join the next
        return None
    return b"".join(result)
