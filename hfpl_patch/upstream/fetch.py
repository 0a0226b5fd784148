"""Fetches one pinned commit, without its history or the files that we do not use."""

from pathlib import Path

from ..errors import UserError
from ..manifest.model import Repository
from .git import GitError, run_git


def create(folder: Path, repository: Repository) -> None:
    """Make `folder` a checkout of the pin."""
    run_git(folder, "init", "--quiet", "--template=")
    run_git(folder, "remote", "add", "origin", repository.url)
    run_git(folder, "config", "core.sparseCheckout", "true")
    info = folder / ".git" / "info"
    info.mkdir(exist_ok=True)
    (info / "attributes").write_text("* -text -filter -ident\n")  # files keep upstream's exact bytes
    (info / "exclude").write_text("__pycache__/\n")
    fetch(folder, repository)
    check_out(folder, repository)


def fetch(folder: Path, repository: Repository) -> None:
    run_git(folder, "remote", "set-url", "origin", repository.url)
    sparse = ["--filter=blob:none"] if repository.exclude or repository.optional else []
    try:
        run_git(folder, "fetch", "--quiet", "--no-tags", "--depth=1", *sparse, "origin", repository.commit)
    except GitError as error:
        raise UserError(
            f"cannot fetch commit {repository.commit[:12]} from {repository.url}. "
            f"Check the network and the pin. git said: {error}"
        ) from error


def check_out(folder: Path, repository: Repository) -> None:
    skipped = [*repository.exclude, *(path for path in repository.optional if not _has(folder, repository, path))]
    (folder / ".git" / "info" / "sparse-checkout").write_text("/*\n" + "".join(f"!/{p}\n" for p in skipped))
    run_git(folder, "checkout", "--quiet", "--detach", "--no-overwrite-ignore", repository.commit)


def _has(folder: Path, repository: Repository, path: str) -> bool:
    """Whether the source can supply a file; asking downloads it."""
    try:
        run_git(folder, "cat-file", "-s", f"{repository.commit}:{path}")
    except GitError:
        return False
    return True
