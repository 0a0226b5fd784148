"""Runs git on one repository, with the user's configuration but none of its side effects."""

import hashlib
import os
import subprocess
from collections.abc import Mapping
from pathlib import Path

from hfpl_patch.core.errors import UserError

# These would point git at another repository, as they do inside a hook.
REDIRECTING = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR")
OPTIONS = ("core.hooksPath=/dev/null", "core.autocrlf=false", "gc.auto=0", "protocol.version=2")
# Pins and patches name SHA-1 objects. The variable beats the user's configuration, and an old git ignores it.
VARIABLES = {"GIT_TERMINAL_PROMPT": "0", "GIT_DEFAULT_HASH": "sha1", "LANGUAGE": "C", "LC_ALL": "C"}


class GitError(UserError):
    pass


def run_git(folder: Path, *arguments: str, environment: Mapping[str, str] | None = None) -> bytes:
    command = ["git", "-C", str(folder), *(part for option in OPTIONS for part in ("-c", option)), *arguments]
    inherited = {name: value for name, value in os.environ.items() if name not in REDIRECTING}
    try:
        result = subprocess.run(
            command,
            env={**inherited, **VARIABLES, **(environment or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
    except FileNotFoundError as error:
        raise UserError("git was not found. Install it and repeat the command.") from error
    if result.returncode != 0:
        raise GitError(" ".join(result.stderr.decode(errors="replace").split()) or f"git {arguments[0]} failed")
    return result.stdout


def blob_hash(content: bytes) -> str:
    return hashlib.sha1(b"blob %d\0%s" % (len(content), content), usedforsecurity=False).hexdigest()


def file_blob_hash(file: Path) -> str | None:
    """None if there is no such file."""
    return blob_hash(file.read_bytes()) if file.is_file() else None


def read_blob(folder: Path, blob: str | None) -> bytes | None:
    return None if blob is None else run_git(folder, "cat-file", "blob", blob)


def tree_blobs(folder: Path, tree: str) -> dict[str, str]:
    """Path -> blob hash of every regular file in a commit or tree."""
    entries = (line.split(b"\t", 1) for line in run_git(folder, "ls-tree", "-rz", tree).split(b"\0") if line)
    return {os.fsdecode(path): meta.split()[2].decode() for meta, path in entries if meta.startswith(b"100")}
