"""Fetches one pinned commit, without its history or the files that we do not use."""

import contextlib
import os
import re
from pathlib import Path

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.manifest.model import Repository
from hfpl_patch.patching.git import GitError, run_git, tree_blobs
from hfpl_patch.upstream import packaged

ALL_HISTORY = 2**31 - 1


def absolute(url: str) -> str:
    """git runs in another folder, so a repository given as a folder needs its whole path."""
    return Path(url).resolve().as_uri() if os.path.isdir(url) else url


def initialise(folder: Path, url: str) -> None:
    run_git(folder, "init", "--quiet", "--template=")
    run_git(folder, "remote", "add", "--", "origin", url)


def resolve(folder: Path, url: str, ref: str) -> str:
    """Fetch a branch, tag or commit of `url`, and return the commit. Files come on demand where the server allows."""
    run_git(folder, "remote", "add", "--", "other", packaged.reachable(url, folder))
    fetching = ("fetch", "--quiet", "--no-tags", "--filter=blob:none")
    try:
        try:
            run_git(folder, *fetching, "--depth=1", "--", "other", ref)
            found = "FETCH_HEAD"
        except GitError:
            if not re.fullmatch(r"[0-9a-f]{4,40}", ref):
                raise
            run_git(folder, *fetching, f"--depth={ALL_HISTORY}", "other")  # a server knows no abbreviations
            found = ref
        return run_git(folder, "rev-parse", "--verify", f"{found}^{{commit}}").decode().strip()
    except GitError as error:
        raise UserError(
            f"cannot fetch '{ref}' from {url}. Check the network and the name. git said: {error}"
        ) from error


def create(folder: Path, repository: Repository) -> None:
    """Make `folder` a checkout of the pin."""
    initialise(folder, repository.url)
    run_git(folder, "config", "core.sparseCheckout", "true")
    info = folder / ".git" / "info"
    info.mkdir(exist_ok=True)
    (info / "attributes").write_text("* -text -filter -ident\n")  # files keep upstream's exact bytes
    (info / "exclude").write_text("__pycache__/\n")
    fetch(folder, repository)
    check_out(folder, repository)


def fetch(folder: Path, repository: Repository) -> None:
    run_git(folder, "remote", "set-url", "--", "origin", packaged.reachable(repository.url, folder))
    sparse = ["--filter=blob:none"] if repository.exclude or repository.optional else []
    try:
        run_git(folder, "fetch", "--quiet", "--no-tags", "--depth=1", *sparse, "origin", repository.commit)
    except GitError as error:
        raise UserError(_cannot_fetch(folder, repository, error)) from error


def check_out(folder: Path, repository: Repository) -> None:
    skipped = [*repository.exclude, *(path for path in repository.optional if not _has(folder, repository, path))]
    (folder / ".git" / "info" / "sparse-checkout").write_text("/*\n" + "".join(f"!/{p}\n" for p in skipped))
    try:
        run_git(folder, "checkout", "--quiet", "--detach", "--no-overwrite-ignore", repository.commit)
    except GitError as error:
        if "promisor" in str(error):  # it has fetched the files only now
            raise UserError(_cannot_fetch(folder, repository, error)) from error
        raise


def _cannot_fetch(folder: Path, repository: Repository, error: GitError) -> str:
    """Name the files that the source lacks, as a mirror may lack large ones. Git gives only their hashes."""
    named, lacking = set(re.findall(r"\b[0-9a-f]{40}\b", str(error))) - {repository.commit}, []
    if named:
        with contextlib.suppress(GitError):
            without_files = ("--quiet", "--no-tags", "--depth=1", "--filter=blob:none")
            run_git(folder, "fetch", *without_files, "origin", repository.commit)
            blobs = tree_blobs(folder, repository.commit)
            lacking = [path for path in blobs if blobs[path] in named and not _has(folder, repository, path)]
    if lacking:
        return (
            f"{repository.url} cannot supply {some(lacking)}. Use a complete mirror. If no step needs the file, "
            "you can instead list it under the repository's `exclude` in the manifest."
        )
    return (
        f"cannot fetch commit {repository.commit[:12]} from {repository.url}. "
        f"Check the network and the pin. git said: {error}"
    )


def _has(folder: Path, repository: Repository, path: str) -> bool:
    """Whether the source can supply a file; asking downloads it."""
    try:
        run_git(folder, "cat-file", "-s", f"{repository.commit}:{path}")
    except GitError:
        return False
    return True
