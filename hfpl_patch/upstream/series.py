"""Works out what a patch series makes of a pin, without touching any working tree."""

import re
import tempfile
from pathlib import Path

from unidiff import PatchSet, UnidiffParseError

from ..errors import UserError, raise_all
from ..files import PACKAGE
from .git import GitError, run_git, tree_blobs

INJECTED = ("losses", "hooks", "compat")
INJECTED_INIT = b'"""Added by hfpl-patch."""\n\nfrom .compat import install\n\ninstall()\n'
NO_FILE = "0" * 40


def injected_files() -> dict[str, bytes]:
    """The package `hfpl` that patched scripts import."""
    sources = sorted(path for part in INJECTED for path in (PACKAGE / part).rglob("*.py"))
    files = {f"hfpl/{path.relative_to(PACKAGE).as_posix()}": path.read_bytes() for path in sources}
    return {"hfpl/__init__.py": INJECTED_INIT, **files}


def reason(patch: Path) -> str:
    """The text in front of the diff."""
    return patch.read_bytes().partition(b"diff --git ")[0].decode(errors="replace").strip()


def parse(patch: Path) -> PatchSet:
    try:
        return PatchSet(re.findall(r"[^\n]*\n", patch.read_bytes().decode("latin-1")))
    except UnidiffParseError as error:
        raise UserError(f"{patch.name} is not a valid diff: {error}") from error


def quoted_upstream(patch: Path) -> list[str]:
    """Where a patch carries text that is not ours. Bundled patches must have none."""
    found = []
    for file in parse(patch):
        for hunk in file:
            kinds = {
                "a hunk heading": bool(hunk.section_header.strip()),
                "a context line": any(line.is_context for line in hunk),
                "a removed line": any(line.is_removed for line in hunk),
            }
            found += [f"{patch.name} has {k} at {file.path}:{hunk.source_start}" for k in kinds if kinds[k]]
    return found


def patched_files(folder: Path, commit: str, patches: list[Path]) -> dict[str, bytes | None]:
    """The content of each file that the series changes; None for one that it deletes."""
    before = current = tree_blobs(folder, commit)
    problems = []
    with tempfile.TemporaryDirectory() as scratch:
        index = {"GIT_INDEX_FILE": f"{scratch}/index"}
        tree = commit
        for patch in patches:
            try:
                run_git(folder, "read-tree", tree, environment=index)
                _verify(patch, current, side=1)
                flags = ("--cached", "--unidiff-zero", "--whitespace=nowarn")
                run_git(folder, "apply", *flags, str(patch), environment=index)
                result = run_git(folder, "write-tree", "--missing-ok", environment=index).decode().strip()
                blobs = tree_blobs(folder, result)
                _verify(patch, blobs, side=2)
                tree, current = result, blobs
            except GitError as error:
                problems.append(f"{patch.parent.name}/{patch.name} does not apply: {error}")
            except UserError as error:
                problems.append(f"{patch.parent.name}/{error}")
    raise_all(problems)
    changed = sorted(path for path in {*before, *current} if before.get(path) != current.get(path))
    return {p: run_git(folder, "cat-file", "blob", current[p]) if p in current else None for p in changed}


def _verify(patch: Path, blobs: dict[str, str], side: int) -> None:
    """A patch without context applies anywhere, even twice: only its blob hashes can refuse."""
    for file in parse(patch):
        hashes = re.search(r"^index ([0-9a-f]+)\.\.([0-9a-f]+)", str(file.patch_info), re.MULTILINE)
        if hashes is None:
            raise UserError(f"{patch.name} names no blob hashes for {file.path}. Make it with `git diff`.")
        found = blobs.get(file.path, NO_FILE)
        if not found.startswith(hashes[side]):
            raise UserError(
                f"{patch.name} does not apply: {'before' if side == 1 else 'after'} it, {file.path} should be "
                f"blob {hashes[side][:12]} but is {found[:12]}. Make the patch again from the pin."
            )
