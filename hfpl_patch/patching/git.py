"""Runs git on one repository through GitPython, with the user's configuration but none of its side effects."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from hfpl_patch.core.errors import UserError

# Inside a hook, these point git at another repository. GitPython cannot unset a variable, so any that is set gets the
# place in our own repository that it would have by default.
PLACES = {
    "GIT_DIR": ".git",
    "GIT_WORK_TREE": "",
    "GIT_INDEX_FILE": ".git/index",
    "GIT_OBJECT_DIRECTORY": ".git/objects",
    "GIT_COMMON_DIR": ".git",
}
REDIRECTING = tuple(PLACES)
OPTIONS = ("core.hooksPath=/dev/null", "core.autocrlf=false", "gc.auto=0", "protocol.version=2")
# Pins and patches name SHA-1 objects. The variable beats the user's configuration, and an old git ignores it.
VARIABLES = {"GIT_TERMINAL_PROMPT": "0", "GIT_DEFAULT_HASH": "sha1", "LANGUAGE": "C", "LC_ALL": "C"}


class GitError(UserError):
    pass


def run_git(folder: Path, *arguments: str, environment: Mapping[str, str] | None = None) -> bytes:
    try:
        import git  # late, as it starts git once to test it
    except ImportError as error:
        raise UserError("git was not found. Install it and repeat the command.") from error

    # With -C, a missing folder is an error. GitPython's own working directory would fall back to the current one.
    command = ["git", "-C", str(folder), *(part for option in OPTIONS for part in ("-c", option)), *arguments]
    own = {name: str(folder.absolute() / place) for name, place in PLACES.items()} if os.environ.keys() & PLACES else {}
    try:
        result: Any = git.Git().execute(
            command,
            env={**own, **VARIABLES, **(environment or {})},
            with_extended_output=True,
            with_exceptions=False,
            stdout_as_string=False,
            strip_newline_in_stdout=False,
        )
    except git.GitCommandNotFound as error:
        raise UserError("git was not found. Install it and repeat the command.") from error
    status, output, complaint = result
    if status != 0:
        readable = complaint.encode(errors="surrogateescape").decode(errors="replace")
        raise GitError(" ".join(readable.split()) or f"git {arguments[0]} failed")
    return bytes(output)


def blob_hash(content: bytes) -> str:
    return hashlib.sha1(b"blob %d\0%s" % (len(content), content), usedforsecurity=False).hexdigest()


def file_blob_hash(file: Path) -> str | None:
    """None if there is no such file."""
    return blob_hash(file.read_bytes()) if file.is_file() else None


def read_blob(folder: Path, blob: str | None) -> bytes | None:
    return None if blob is None else run_git(folder, "cat-file", "blob", blob)


def tree_blobs(folder: Path, tree: str) -> dict[str, str]:
    """Path -> blob hash of every regular file in a commit or tree."""
    return {path: blob for path, mode, blob in _entries(folder, tree) if mode.startswith("100")}


def special_entries(folder: Path, tree: str) -> dict[str, str]:
    """Path -> mode of every link and submodule in a commit or tree."""
    return {path: mode for path, mode, _ in _entries(folder, tree) if not mode.startswith("100")}


def listed(folder: Path, *arguments: str) -> list[str]:
    """The paths that a command prints, such as `ls-files -z`."""
    return [os.fsdecode(path) for path in run_git(folder, *arguments).split(b"\0") if path]


def _entries(folder: Path, tree: str) -> Iterator[tuple[str, str, str]]:
    for line in listed(folder, "ls-tree", "-rz", tree):
        facts, _, path = line.partition("\t")
        mode, _, blob = facts.split()
        yield path, mode, blob
