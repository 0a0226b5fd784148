"""A checkout in the workspace: HEAD at the pin, and the series in the working tree."""

import contextlib
import os
import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path

from filelock import FileLock

from hfpl_patch.core.errors import DamagedFile
from hfpl_patch.core.files import digest, file_digest, read_record, write_record
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.placeholders import used_by
from hfpl_patch.patching.git import GitError, blob_hash, file_blob_hash, listed, run_git, tree_blobs
from hfpl_patch.patching.series import injected_files, overlay_blobs, stated_results, with_injected
from hfpl_patch.revisions import first_release, ledger
from hfpl_patch.revisions.first_release import Series
from hfpl_patch.upstream.code import Blobs, Code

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
        self.declared_in = manifest.origin(name).file
        self.base = manifest.origin(name).base  # for a variant: the repository that it copies
        self.inherited = manifest.inherited_patch_files(name)  # applied before `patches`
        self.scripts = _scripts_of(manifest, name) if self.base else []

    @property
    def is_bundled(self) -> bool:
        """Whether it is one of our repositories at its pin, or a variant's copy of one."""
        return self._declared(self.repository.commit) is not None

    def _declared(self, commit: str) -> dict[str, str] | None:
        return ledger.load().patched_files(self.base or self.name, commit)

    def start(self, folder: Path | None = None) -> str:
        """The commit or tree to which the whole series applies."""
        commit = self.repository.commit
        return with_injected(folder or self.path, commit, self.repository.overlay) if self.base else commit

    def injected(self) -> dict[str, bytes]:
        """The files of ours that `apply` copies into it."""
        return injected_files(self.repository.overlay)

    def _overlay_blobs(self) -> Blobs:
        return {**overlay_blobs(self.repository.overlay)}

    def lock(self) -> FileLock:
        """The lock that is held while the checkout is changed."""
        return FileLock(self.path.with_name(f".{self.name}.lock"))

    def state(self) -> State | None:
        file = self.path / ".git" / "hfpl-patch.json"
        try:
            record = read_record(file, STATE_VERSION)
            return None if record is None else State(record["commit"], record["series"], record["files"])
        except (DamagedFile, KeyError) as error:
            raise DamagedFile(
                f"{file} is damaged. Move {self.path} aside and repeat the command; no finished step is lost."
            ) from error

    def save(self, state: State, folder: Path | None = None) -> None:
        write_record((folder or self.path) / ".git" / "hfpl-patch.json", STATE_VERSION, asdict(state))

    def series(self) -> str:
        """A digest of the patches and the injected code, which tells whether `apply` has work to do."""
        return digest([self._patch_digests(), _injected_blobs() | self._overlay_blobs()])

    def _patch_digests(self) -> list[str]:
        return [file_digest(patch) for patch in (*self.inherited, *self.patches)]

    def status(self) -> str:
        state = self.state()
        if state is None:
            return "not fetched"
        if state.commit != self.repository.commit:
            return "pin changed"
        if state.series is None:
            return "not applied"
        if state.series != self.series():
            return "patches changed"
        return "patches removed" if self.undone() else "applied"

    def undone(self) -> list[str]:
        """Files that `apply` wrote and that have since gone back to the pin, as after `git stash`."""
        state = self.state()
        if state is None:
            return []
        pin = tree_blobs(self.path, state.commit)
        return [path for path, blob in state.files.items() if blob != pin.get(path) == self.on_disk(path)]

    def on_disk(self, path: str) -> str | None:
        return file_blob_hash(self.path / path)

    def edits(self) -> dict[str, str | None]:
        """The user's own changes: files that differ from what `apply` left, and new Python files.

        Files that git ignores, links, submodules, virtual environments and fetched LFS files are none.
        """
        state, found = self.state(), self._differences()
        if state is None or not found:
            return {}
        known = {*tree_blobs(self.path, state.commit), *state.files} - set(self.lfs_files())
        new = {*self.untracked(), *listed(self.path, "diff-index", "--cached", "-z", "--name-only", state.commit)}
        return {path: blob for path, blob in found.items() if path in known or (path in new and self.is_plain(path))}

    def untracked(self) -> list[str]:
        """The files that git neither has nor ignores, without those of virtual environments and notebooks' backups."""
        paths = listed(self.path, "ls-files", "-z", "--others", "--exclude-standard", "--exclude=.ipynb_checkpoints/")
        environments = tuple(path.removesuffix("pyvenv.cfg") for path in paths if path.endswith("/pyvenv.cfg"))
        return [path for path in paths if not path.startswith(environments)]

    def is_plain(self, path: str) -> bool:
        return (self.path / path).is_file() and not (self.path / path).is_symlink()

    def lfs_files(self) -> list[str]:
        """The files that the pin has as pointers of Git LFS."""
        state = self.state()
        if state is None or self.is_bundled:
            return []
        with contextlib.suppress(GitError):  # there is none
            paths = [".", *(f":!{path}" for path in (*self.repository.exclude, *self.repository.optional))]
            pattern = "^version https://git-lfs.github.com/spec/"
            names = listed(self.path, "grep", "--no-color", "-lzI", pattern, state.commit, "--", *paths)
            return [name.partition(":")[2] for name in names if not name.endswith((".py", ".md", ".rst"))]
        return []

    def _differences(self) -> Blobs:
        """All files that differ from what `apply` left, and all new Python files. A step may use any of them."""
        state = self.state()
        if state is None:
            return {}
        expected: dict[str, str | None] = {**tree_blobs(self.path, state.commit), **state.files}
        added = {path for path in self._files() if path.endswith(".py")}
        skipped = (*self.repository.exclude, *self.repository.optional)
        found = {path: self.on_disk(path) for path in sorted({*expected, *added})}
        return {
            path: blob
            for path, blob in found.items()
            if blob != expected.get(path) and not (blob is None and path.startswith(skipped))
        }

    def _files(self) -> list[str]:
        found = []
        for folder, folders, names in os.walk(self.path):
            folders[:] = [name for name in folders if name not in (".git", "__pycache__")]
            found += [Path(folder, name).relative_to(self.path).as_posix() for name in names]
        return found

    def identity(self) -> Code:
        """The code that steps would run now."""
        return self._code(self.state() or State(self.repository.commit), self._differences())

    def identity_after_apply(self) -> Code | None:
        """The code that steps would run after `apply`, or None where only `apply` can tell. Writes nothing."""
        state = self.state()
        if state is None or state.series is None or state.commit != self.repository.commit:
            return None
        if (self.base and self.patches) or (self.repository.overlay and self.status() == "applied"):
            return self.identity() if self.status() == "applied" else None
        injected, patched = _split(state.files)
        if self.repository.overlay or state.series != digest([self._patch_digests(), injected]):
            patched = {**self._overlay_blobs(), **stated_results(self.inherited or self.patches)}
            if patched != self._declared(state.commit):
                return None
        undone = self.undone()
        edits = {path: blob for path, blob in self._differences().items() if path not in undone}
        return self._code(State(state.commit, self.series(), patched | _injected_blobs()), edits)

    def _code(self, state: State, edits: Blobs) -> Code:
        declared = ledger.load()
        bundled = self._declared(state.commit)
        pin = tree_blobs(self.path, state.commit)
        applied: Blobs = {**pin, **state.files}
        present = applied | {path: blob for path, blob in edits.items() if path in applied}
        stock = pin | (bundled or {}) | declared.injected
        changed = {p: present.get(p) for p in sorted({*stock, *present}) if present.get(p) != stock.get(p)}
        ours = stock if bundled is not None else declared.injected
        return Code(
            folder=self.path,
            commit=state.commit,
            changed=changed,
            added=[path for path in self._files() if path not in applied],
            known={path: path in ours and path not in changed for path in applied},
            edits=edits,
            first_series=self._first_series(state),
            base=self.base,
            scripts=self.scripts,
        )

    def _first_series(self, state: State) -> list[Series]:
        """The series with which release 0.1 got the results of the applied one."""
        declared = ledger.load()
        injected, patched = _split(state.files)
        if injected != declared.injected:
            return []
        found = [Series(patches=self._patch_digests(), files=patched)]
        released = first_release.load().series.get(self.base or self.name)
        ours = self._declared(state.commit)  # which lacks the files that a patch creates
        if released and ours is not None and patched in (ours, released.files | ours):
            found.insert(0, released)
        return found

    def missing_optional(self) -> list[str]:
        return [path for path in self.repository.optional if not (self.path / path).exists()]

    def diff(self, only_edits: bool = False) -> bytes:
        """The working tree against the pin, or against what `apply` left. Injected files appear only where changed."""
        state = self.state()
        if state is None:
            return b""
        injected = _injected_blobs() | self._overlay_blobs()
        patched = [] if only_edits else [path for path, blob in state.files.items() if blob != injected.get(path, "")]
        paths = sorted({*self.edits(), *patched})
        if not paths:
            return b""
        with tempfile.TemporaryDirectory() as scratch:
            index = {"GIT_INDEX_FILE": os.path.join(scratch, "index")}
            start = with_injected(self.path, state.commit, self.repository.overlay) if state.series else state.commit
            run_git(self.path, "read-tree", start, environment=index)
            for path, blob in state.files.items() if only_edits else ():
                if path in paths and blob != injected.get(path, ""):
                    change = ("--add", "--cacheinfo", "100644", blob) if blob else ("--force-remove", "--")
                    run_git(self.path, "update-index", *change, path, environment=index)
            before = run_git(self.path, "write-tree", "--missing-ok", environment=index).decode().strip()
            run_git(self.path, "update-index", "--add", "--remove", "--", *paths, environment=index)
            prefixes = (f"--src-prefix=a/{self.name}/", f"--dst-prefix=b/{self.name}/")
            return run_git(self.path, "diff-index", "--cached", "-p", *prefixes, before, environment=index)


def _scripts_of(manifest: Manifest, repository: str) -> list[str]:
    """Repositories with the same overlay hold each other's scripts."""
    overlay = manifest.repositories[repository].overlay
    names = {repository} | {
        name for name, other in manifest.repositories.items() if overlay and other.overlay == overlay
    }
    steps = (step for stage in manifest.stages.values() for step in stage.steps if step.repository in names)
    files = {str(path) for step in steps for kind, path in used_by(step) if kind == "repo"}
    return sorted(path for path in files if path.endswith(".py"))


def _injected_blobs() -> Blobs:
    return {path: blob_hash(content) for path, content in injected_files().items()}


def _split(files: Blobs) -> tuple[Blobs, Blobs]:
    """The injected files, and the patched ones."""
    injected = {path: blob for path, blob in files.items() if path.startswith("hfpl/")}
    return injected, {path: blob for path, blob in files.items() if path not in injected}
