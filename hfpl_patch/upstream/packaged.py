"""Turns a folder of this package into a git repository, so that our own baselines are fetched like the others."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from hfpl_patch.core.files import PACKAGE
from hfpl_patch.patching.git import run_git

SCHEME = "package:"  # package:example/source is that folder of hfpl_patch; package:a+b has the files of both
# The commits of `lite` are part of its users' finished steps, so they are kept as git bundles and never change.
FROZEN = {
    "package:lite/source": "lite/pins/lite.bundle",
    "package:lite/modes+lite/source": "lite/pins/lite-modes.bundle",
}
# Fixed, so that the same files always give the same commit.
COMMITTER = {
    f"GIT_{role}_{key}": value
    for role in ("AUTHOR", "COMMITTER")
    for key, value in {"NAME": "hfpl-patch", "EMAIL": "", "DATE": "2024-01-01T00:00:00Z"}.items()
}


def commit(source: Path, folder: Path, message: str, further: Sequence[Path] = ()) -> str:
    """Make `folder` a repository with the Python files of `source` and `further`, and return its one commit."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for file in (file for part in (source, *further) for file in part.glob("*.py")):
        shutil.copyfile(file, folder / file.name)
    for command in (["init", "--template="], ["add", "--force", "."], ["commit", "--no-gpg-sign", "-m", message]):
        run_git(folder, *command, environment=COMMITTER)
    return run_git(folder, "rev-parse", "HEAD").decode().strip()


def reachable(url: str, checkout: Path) -> str:
    """A URL from which git can fetch. For a folder of this package, that is a repository inside `checkout`."""
    if not url.startswith(SCHEME):
        return url
    folder = checkout.absolute() / ".git" / "packaged"
    if url in FROZEN:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        run_git(folder, "init", "--template=")
        run_git(folder, "pull", "--quiet", str(PACKAGE / FROZEN[url]), "HEAD")
        return folder.as_uri()
    source, *further = (PACKAGE / part for part in url.removeprefix(SCHEME).split("+"))
    commit(source, folder, message=url, further=further)
    return folder.as_uri()
