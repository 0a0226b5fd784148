"""Does each series still apply: to a pristine copy of its pin, or to another commit?"""

import tempfile
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from hfpl_patch.core.errors import UserError
from hfpl_patch.manifest import Manifest
from hfpl_patch.patching.git import read_blob, special_entries, tree_blobs
from hfpl_patch.patching.replay import Outcome, replay
from hfpl_patch.patching.series import Files, injected_files, quoted_upstream, versions, with_injected
from hfpl_patch.upstream import fetch, requirements


@dataclass
class Checked:
    commit: str | None = None
    patches: list[Outcome] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    at_pin: list[Files] = field(default_factory=list)  # the files before the first patch and after each
    at_commit: list[Files] = field(default_factory=list)


def check(manifest: Manifest, name: str) -> list[str]:
    """Every problem of one repository at its pin."""
    return check_at(manifest, name).problems


def check_at(manifest: Manifest, name: str, ref: str | None = None, url: str | None = None) -> Checked:
    """At `ref` of `url`; by default, as pinned. Always fetches, so an unreachable repository is a problem too."""
    with tempfile.TemporaryDirectory() as scratch:
        return examine(Path(scratch), manifest, name, ref, url)


def examine(
    folder: Path, manifest: Manifest, name: str, ref: str | None, url: str | None, without: Collection[str] = ()
) -> Checked:
    """`check_at` in an empty folder, which is left as a git repository."""
    repository, result = manifest.repositories[name], Checked()
    patches = [*manifest.inherited_patch_files(name), *manifest.patch_files(name)]

    def start(commit: str) -> str:
        return with_injected(folder, commit, repository.overlay) if manifest.origin(name).base else commit

    try:
        if manifest.origin(name).insertion_only:
            result.problems += [problem for patch in patches for problem in quoted_upstream(patch)]
        fetch.create(folder, repository)
        result.at_pin = versions(folder, start(repository.commit), patches)
        result.commit = fetch.resolve(folder, url or repository.url, ref or "HEAD") if ref or url else repository.commit
        result.patches, result.at_commit = replay(folder, patches, result.at_pin, start(result.commit), without)
        result.problems += [f"{o.patch} conflicts in {conflict}." for o in result.patches for conflict in o.conflicts]
        copied: Files = {**injected_files(repository.overlay)} if repository.overlay else {}
        files = copied | result.at_commit[-1]
        errors = (requirements.syntax_error(path, files[path] or b"") for path in files if path.endswith(".py"))
        result.problems += filter(None, errors)
        paths, read = _view(folder, result.commit, files)
        result.problems += requirements.missing(
            manifest, name, paths, read, _view(folder, repository.commit, copied | result.at_pin[-1])[1]
        )
    except UserError as error:
        result.problems += error.problems
    return result


def _view(folder: Path, commit: str, patched: Files) -> tuple[set[str], requirements.Reader]:
    blobs = tree_blobs(folder, commit)
    paths = {
        path for path in (*blobs, *special_entries(folder, commit), *patched) if patched.get(path, b"") is not None
    }
    return paths, lambda path: patched[path] if path in patched else read_blob(folder, blobs.get(path))
