"""A checkout in the workspace: HEAD at the pin, and the series in the working tree."""

import os
import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ..files import digest, file_digest, read_record, write_record
from ..manifest import Manifest
from ..workspace import Workspace
from .git import blob_hash, run_git, tree_blobs
from .series import injected_files

STATE_VERSION = 1


@dataclass(frozen=True)
class State:
    """What `apply` last did. `files` maps each path that it wrote to a blob hash; None if deleted."""

    commit: str
    series: str | None = None
    files: dict[str, str | None] = field(default_factory=dict)


class Checkout:
    def __init__(self, manifest: Manifest, workspace: Workspace, name: str) -> None:
        self.name = name
        self.repository = manifest.repositories[name]
        self.patches = manifest.patch_files(name)
        self.path = workspace.repos / name

    def state(self) -> State | None:
        record = read_record(self.path / ".git" / "hfpl-patch.json", STATE_VERSION)
        return None if record is None else State(record["commit"], record["series"], record["files"])

    def save(self, state: State, folder: Path | None = None) -> None:
        write_record((folder or self.path) / ".git" / "hfpl-patch.json", STATE_VERSION, asdict(state))

    def series(self) -> str:
        """Changes with the patches and with the injected code."""
        injected = {path: blob_hash(content) for path, content in injected_files().items()}
        return digest([[file_digest(patch) for patch in self.patches], injected])

    def status(self) -> str:
        state = self.state()
        if state is None:
            return "not fetched"
        if state.commit != self.repository.commit:
            return "pin changed"
        if state.series is None:
            return "not applied"
        return "applied" if state.series == self.series() else "patches changed"

    def on_disk(self, path: str) -> str | None:
        file = self.path / path
        return blob_hash(file.read_bytes()) if file.is_file() else None

    def edits(self) -> dict[str, str | None]:
        """The user's own changes: files that differ from what `apply` left, and new Python files."""
        state = self.state()
        if state is None:
            return {}
        expected: dict[str, str | None] = {**tree_blobs(self.path, state.commit), **state.files}
        added = {path.relative_to(self.path).as_posix() for path in self.path.rglob("*.py")}
        skipped = (*self.repository.exclude, *self.repository.optional)
        found = {path: self.on_disk(path) for path in sorted({*expected, *added})}
        return {
            path: blob
            for path, blob in found.items()
            if blob != expected.get(path) and not (blob is None and path.startswith(skipped))
        }

    def identity(self) -> str:
        """Changes whenever the code that a step would run does."""
        state = self.state()
        return digest([state and asdict(state), self.edits()])

    def missing_optional(self) -> list[str]:
        return [path for path in self.repository.optional if not (self.path / path).exists()]

    def diff(self) -> bytes:
        """The working tree against the pin. Injected files appear only where the user changed them."""
        state = self.state()
        if state is None:
            return b""
        paths = sorted({*self.edits(), *(set(state.files) - set(injected_files()))})
        if not paths:
            return b""
        with tempfile.TemporaryDirectory() as scratch:
            index = {"GIT_INDEX_FILE": os.path.join(scratch, "index")}
            run_git(self.path, "read-tree", state.commit, environment=index)
            run_git(self.path, "update-index", "--add", "--remove", "--", *paths, environment=index)
            prefixes = (f"--src-prefix=a/{self.name}/", f"--dst-prefix=b/{self.name}/")
            return run_git(self.path, "diff-index", "--cached", "-p", *prefixes, state.commit, environment=index)
