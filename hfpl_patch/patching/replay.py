"""Carries a series from its pin to another commit, with git's three-way merge."""

import tempfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from hfpl_patch.patching import lines, writing
from hfpl_patch.patching.git import GitError, read_blob, run_git, tree_blobs
from hfpl_patch.patching.series import Files

MARKER = 31  # characters; longer than any in a file


@dataclass(frozen=True)
class Conflict:
    file: str
    line: int  # at the other commit; at the pin, if the file is gone
    why: str

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.why}"


@dataclass(frozen=True)
class Outcome:
    patch: str
    status: str  # clean: upstream has not touched its files; merged; conflict; or left out
    conflicts: list[Conflict]


def replay(
    folder: Path, patches: list[Path], at_pin: list[Files], commit: str, without: Collection[str] = ()
) -> tuple[list[Outcome], list[Files]]:
    """`at_pin` and the result are the files before the first patch and after each.

    A patch in conflict is left out, as are those named in `without`.
    """
    blobs = tree_blobs(folder, commit)
    moved: list[Files] = [{path: read_blob(folder, blobs.get(path)) for path in at_pin[0]}]
    outcomes = []
    for number, patch in enumerate(patches):
        if patch.name in without:
            outcomes.append(Outcome(patch.name, "left out", []))
            moved.append(moved[-1])
            continue
        files, conflicts = dict(moved[-1]), []
        changes = writing.changes(at_pin[number], at_pin[number + 1])
        for path, (base, ours) in changes.items():
            files[path], places = _merge(folder, base, ours, files[path])
            upstream, current = lines.split(moved[0][path]), lines.split(moved[-1][path])
            if moved[-1][path] is None and places:
                first = min((hunk.old.start for hunk in lines.hunks(lines.split(base), lines.split(ours))), default=0)
                conflicts.append(Conflict(path, max(first, 1), "the file is gone"))
            else:
                why = "upstream has added this file too" if base is None else "upstream has changed the lines here"
                conflicts += [Conflict(path, lines.number_in(upstream, current, place), why) for place in places]
        is_clean = all(moved[0][path] == at_pin[0][path] for path in changes)
        outcomes.append(Outcome(patch.name, "conflict" if conflicts else "clean" if is_clean else "merged", conflicts))
        moved.append(moved[-1] if conflicts else files)
    return outcomes, moved


def _merge(
    folder: Path, base: bytes | None, ours: bytes | None, theirs: bytes | None
) -> tuple[bytes | None, list[int]]:
    """The merged file, and the index in `theirs` of each conflict."""
    if theirs in (base, ours):
        return ours, []
    if base is None or ours is None or theirs is None:
        return theirs, [0]
    with tempfile.TemporaryDirectory() as scratch:
        files = {Path(scratch, "theirs"): theirs, Path(scratch, "base"): base, Path(scratch, "ours"): ours}
        for file, content in files.items():
            file.write_bytes(content)
        try:
            run_git(
                folder, "-c", "merge.conflictStyle=merge", "merge-file", f"--marker-size={MARKER}", *map(str, files)
            )
        except GitError:
            marked = lines.split(Path(scratch, "theirs").read_bytes())
            starts = [index + 1 for index, line in enumerate(marked) if line.startswith(b"<" * MARKER)]
            return theirs, [lines.number_in(lines.split(theirs), marked, start) - 1 for start in starts] or [0]
        return Path(scratch, "theirs").read_bytes(), []
