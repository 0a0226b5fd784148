"""Reading, writing and hashing files."""

import codecs
import contextlib
import functools
import hashlib
import json
import os
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from hfpl_patch.core import limits
from hfpl_patch.core.errors import DamagedFile, UserError, is_passing_fault

PACKAGE = Path(__file__).resolve().parent.parent
# The manifest, patches and Dockerfile: inside the package in a wheel, beside it in a checkout.
BUNDLED = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent
DAMAGED = ".damaged-"  # in the name of what was set aside


def exists(path: Path) -> bool:
    """Unlike pathlib's, this raises if the file system cannot tell."""
    try:
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def set_aside(path: Path) -> Path:
    """Rename a damaged file or folder, since only the user can tell whether it is still of use."""
    return path.rename(path.with_name(f"{path.name}{DAMAGED}{uuid.uuid4().hex[:6]}"))


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a file of at most `limit` bytes. A larger one is refused without being read."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            data = file.read((size or limit) + 1) if size <= limit else b""
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from error
    if max(size, len(data)) > limit:
        raise UserError(f"{path} is larger than the limit of {limit // limits.MB} MB. Is it the right file?")
    return data


def read_text(path: Path, limit: int = limits.TEXT_BYTES) -> str:
    """Read UTF-8, or UTF-16 as marked by a byte-order mark."""
    data = read_bytes(path, limit)
    try:
        utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise UserError(f"{path} is not UTF-8 text (byte {error.start}). Save it as UTF-8.") from error
    if "\0" in text:
        raise UserError(f"{path} is binary, or UTF-16 without a byte-order mark. Save it as UTF-8.")
    return text


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Add the path to a system error that has none, as that of a write to a full disk."""
    try:
        yield
    except OSError as error:
        if error.errno is not None and error.filename is None:
            error.filename = os.fspath(path)
        raise


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write in place of `path`. Readers see the old content or the new, never a part. The mode stays."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name[:24]}.{uuid.uuid4().hex}")  # a name has at most 255 bytes
    try:
        with naming(path):
            yield temporary
        if path.exists():
            temporary.chmod(path.stat().st_mode)
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def write_atomic(path: Path, data: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(data)


def refuse_to_overwrite(folder: Path, names: Iterable[str], signed: str, sign: bytes) -> None:
    """Raise if `folder` has files of these names, unless the file `signed` holds `sign`: then they are ours."""
    present = [name for name in names if os.path.lexists(folder / name)]
    if present and not (exists(folder / signed) and sign in (folder / signed).read_bytes()):
        raise UserError(f"{folder / present[0]} is not a file that hfpl-patch wrote. Choose another --output.")


def write_together(contents: dict[Path, bytes]) -> None:
    """All of the files change, or none."""
    with contextlib.ExitStack() as undo:
        for path, data in contents.items():
            target = path.resolve()  # a link stays one
            earlier = target.read_bytes() if target.exists() else None
            write_atomic(target, data)
            undo.callback(target.unlink) if earlier is None else undo.callback(write_atomic, target, earlier)
        undo.pop_all()


def write_record(path: Path, version: int, content: dict[str, Any]) -> None:
    write_atomic(path, json.dumps({"version": version, **content}, indent=2).encode() + b"\n")


def read_record(path: Path, version: int) -> dict[str, Any] | None:
    """A JSON file from `write_record`, or None if there is none."""
    if not exists(path):
        return None
    try:
        content: dict[str, Any] = json.loads(read_text(path, limits.JSON_BYTES))
        found = content["version"]
    except (UserError, ValueError, KeyError, TypeError) as error:
        if is_passing_fault(error):
            raise UserError(f"{error}. The file stays as it is. Repeat the command once it can be read.") from error
        raise DamagedFile(f"{path} is damaged, or is not a record of hfpl-patch. Restore it, or delete it.") from error
    if found != version:
        raise UserError(f"{path} has format version {found}; this release reads {version}. Upgrade hfpl-patch.")
    return content


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    result = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            result.update(chunk)
    return result.hexdigest()


def cached_file_digest(path: Path) -> str:
    """For large files: read again only when the file has been written to."""
    facts = path.stat()
    return _digest_at(path, (facts.st_ino, facts.st_size, facts.st_ctime_ns))


@functools.cache
def _digest_at(path: Path, _state: tuple[int, ...]) -> str:
    return file_digest(path)
