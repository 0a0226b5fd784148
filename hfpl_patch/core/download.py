"""Downloads that resume, checksums, and archives that cannot write outside their folder."""

import hashlib
import shutil
import tarfile
import tempfile
import time
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path

import requests
from filelock import FileLock
from rich.console import Console
from rich.progress import DownloadColumn, Progress

from hfpl_patch.core.errors import UserError, warn
from hfpl_patch.core.files import file_digest, read_record, set_aside, write_record

CHECKSUM_VERSION = 1
ATTEMPTS = 3  # at each URL
PAUSE = 2.0  # seconds before the second attempt; it doubles with each further one
PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
Check = Callable[[Path, object], None]  # raises unless a file is right; the second argument names it in the message


def download(
    url: str,
    folder: Path,
    sha256_prefix: str | None = None,
    *,
    md5: str | None = None,
    mirrors: Sequence[str] = (),
    name: str | None = None,
) -> Path:
    """Download into `folder`, checking any published checksum. Without one, the first download's is enforced.

    A file that is there already is kept if it has the right checksum, whoever put it there. `mirrors` are tried in
    turn if `url` fails. The file gets the last part of `url` as its name, unless there is a `name`.
    """
    path = folder / (name or url.rpartition("/")[2])
    note, partial = path.with_name(f"{path.name}.checksum.json"), path.with_name(f"{path.name}.part")
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / f".{path.name}.lock"):
        known = (read_record(note, CHECKSUM_VERSION) or {}).get("sha256")
        if md5 or sha256_prefix:  # the publisher's word counts, also against an earlier download
            known = None

        def check(file: Path, called: object) -> None:
            check_prefix(file, sha256_prefix, called)
            if md5 and (found := _md5(file)) != md5:
                raise UserError(
                    f"{called} has MD5 {found}, but the published one is {md5}. Repeat the command to get it anew."
                )
            if known and file_digest(file) != known:
                raise UserError(f"{called} differs from its first download. If that is intended, delete {note}.")

        if not (path.exists() and (known or sha256_prefix or md5) and _passes(check, path)):
            _from_any([url, *mirrors], partial, check, path)
            if path.exists():
                old = set_aside(path)
                warn(f"{path} could not be verified, so it was downloaded again. The old file is kept as {old}.")
            partial.replace(path)
        if known is None:
            write_record(note, CHECKSUM_VERSION, {"url": url, "sha256": file_digest(path)})
    return path


def _passes(check: Check, path: Path) -> bool:
    try:
        check(path, path)
    except UserError:
        return False
    return True


def _from_any(urls: list[str], partial: Path, check: Check, path: Path) -> None:
    """Leave a whole and checked file in `partial`."""
    failures = []
    for url in urls:
        try:
            _resume(url, partial)
        except UserError as error:
            failures.append(str(error))
            continue
        try:
            return check(partial, url)
        except UserError as error:
            partial.unlink()
            failures.append(str(error))
    raise UserError(" ".join([*failures, f"If you can get the file in another way, save it as {path}."]))


def check_prefix(path: Path, sha256_prefix: str | None, name: object) -> None:
    if sha256_prefix and not (found := file_digest(path)).startswith(sha256_prefix):
        raise UserError(f"{name} has SHA-256 {found[:12]}..., but its publisher states {sha256_prefix}. Get it again.")


def _md5(path: Path) -> str:
    state = hashlib.md5(usedforsecurity=False)
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            state.update(chunk)
    return state.hexdigest()


def _resume(url: str, partial: Path) -> None:
    for attempt in range(1, ATTEMPTS + 1):
        try:
            return _append(url, partial)
        except requests.RequestException as error:
            status = error.response.status_code if isinstance(error, requests.HTTPError) else None
            if attempt == ATTEMPTS or status not in (None, *PASSING_STATUSES):
                raise UserError(f"cannot download {url}: {error}. Repeat the command to resume.") from error
            time.sleep(PAUSE * 2 ** (attempt - 1))


def _append(url: str, partial: Path) -> None:
    have = partial.stat().st_size if partial.exists() else 0
    headers = {"Accept-Encoding": "identity", **({"Range": f"bytes={have}-"} if have else {})}
    with requests.get(url, headers=headers, stream=True, timeout=60) as response:
        if response.status_code == 416:  # the partial file is no part of this one
            partial.unlink()
            return _append(url, partial)
        response.raise_for_status()
        if response.headers.get("Content-Type", "").startswith("text/html"):
            raise UserError(f"{url} gave a web page instead of the file. Download it in a browser.")
        have = have if response.status_code == 206 else 0
        length = response.headers.get("Content-Length")
        total = have + int(length) if length else None
        columns = (*Progress.get_default_columns(), DownloadColumn())
        with Progress(*columns, console=Console(stderr=True)) as progress, partial.open("ab" if have else "wb") as file:
            task = progress.add_task(partial.stem, total=total, completed=have)
            for chunk in response.iter_content(1 << 16):
                progress.advance(task, file.write(chunk))
    if total is not None and partial.stat().st_size != total:
        raise requests.ConnectionError("the connection closed early")


def extract(archive: Path, destination: Path) -> None:
    """Unpack a zip or tar file. Each of its top-level folders appears whole, or not at all."""
    destination.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=destination, prefix=".unpacking-") as scratch:
        try:
            if archive.suffix == ".zip":
                with zipfile.ZipFile(archive) as zipped:
                    if any(map(_leads_outside, zipped.namelist())):
                        raise zipfile.BadZipFile("a name leads outside the folder")
                    zipped.extractall(scratch)
            else:
                with tarfile.open(archive) as tarred:
                    if hasattr(tarfile, "data_filter"):
                        tarred.extractall(scratch, filter="data")
                    else:
                        _copy_out(tarred, Path(scratch))
        except (zipfile.BadZipFile, tarfile.TarError, EOFError) as error:
            raise UserError(f"{archive} cannot be unpacked safely: {error}. Delete it and its checksum.") from error
        for entry in Path(scratch).iterdir():
            if not (destination / entry.name).exists():
                shutil.move(entry, destination / entry.name)


def _leads_outside(name: str) -> bool:
    return Path(name).is_absolute() or ".." in Path(name).parts


def _copy_out(archive: tarfile.TarFile, folder: Path) -> None:
    """Unpack on a Python without tar filters (before 3.10.12 and 3.11.4): files and folders, without owner or mode."""
    for member in archive:
        if _leads_outside(member.name):
            raise tarfile.TarError("a name leads outside the folder")
        target = folder / member.name
        if member.isdir():
            target.mkdir(parents=True, exist_ok=True)
        elif member.isfile() and (content := archive.extractfile(member)):
            target.parent.mkdir(parents=True, exist_ok=True)
            with content, target.open("wb") as file:
                shutil.copyfileobj(content, file)
        else:
            raise tarfile.TarError(f"{member.name} is a link or a device, which needs a newer Python to check")
