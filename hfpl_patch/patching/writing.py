"""Writes a series of patches from what the files are to be after each."""

import tempfile
from collections.abc import Collection
from pathlib import Path

from hfpl_patch.patching import lines
from hfpl_patch.patching.git import run_git
from hfpl_patch.patching.series import Files, preface

# Whatever the user's configuration says.
DIFF = (
    "diff-tree",
    "-r",
    "-p",
    "--text",
    "--full-index",
    "--no-renames",
    "--no-color",
    "--no-ext-diff",
    "--no-textconv",
)
NO_NEWLINE = b"\n\\ No newline at end of file\n"


def changes(before: Files, after: Files) -> dict[str, tuple[bytes | None, bytes | None]]:
    return {p: (before.get(p), after.get(p)) for p in sorted({*before, *after}) if before.get(p) != after.get(p)}


def rewritten(
    folder: Path,
    patches: list[Path],
    old: list[Files],
    new: list[Files],
    insertion_only: bool,
    always: Collection[Path] = (),
) -> dict[Path, bytes | None]:
    """The diffs of the patches whose effect has changed, and of those in `always`; None for one that has none left.

    `old` and `new` are the files before the first patch and after each. `folder` is any git repository.
    """
    result: dict[Path, bytes | None] = {}
    for number, patch in enumerate(patches):
        wanted = changes(new[number], new[number + 1])
        if patch in always or wanted != changes(old[number], old[number + 1]):
            diff = b"".join(_diff(folder, path, *pair, insertion_only) for path, pair in wanted.items())
            result[patch] = diff or None
    return result


def with_reason(patch: Path, diff: bytes, reason: str | None) -> bytes:
    """Without a new reason, the patch keeps every byte of its own."""
    return (preface(patch) if reason is None else reason.strip().encode() + b"\n\n") + diff


def _diff(folder: Path, path: str, before: bytes | None, after: bytes | None, insertion_only: bool) -> bytes:
    diff = run_git(
        folder, "-c", "core.quotePath=true", *DIFF, "-U3", _tree(folder, path, before), _tree(folder, path, after)
    )
    header, has_hunks, _ = diff.partition(b"\n@@ ")
    if not insertion_only or not has_hunks:
        return diff
    new, parts = lines.split(after), [header + b"\n"]
    for hunk in lines.hunks(lines.split(before), new):
        assert not hunk.old
        count = f",{len(hunk.new)}" if len(hunk.new) > 1 else ""
        parts.append(f"@@ -{hunk.old.start},0 +{hunk.new.start + 1}{count} @@\n".encode())
        parts += [b"+" + new[i] + NO_NEWLINE * (not new[i].endswith(b"\n")) for i in hunk.new]
    return b"".join(parts)


def _tree(folder: Path, path: str, content: bytes | None) -> str:
    """A tree of that one file."""
    with tempfile.TemporaryDirectory() as scratch:
        index = {"GIT_INDEX_FILE": f"{scratch}/index"}
        if content is not None:
            Path(scratch, "content").write_bytes(content)
            blob = run_git(folder, "hash-object", "-w", "--no-filters", f"{scratch}/content").decode().strip()
            run_git(folder, "update-index", "--add", "--cacheinfo", "100644", blob, path, environment=index)
        return run_git(folder, "write-tree", environment=index).decode().strip()
