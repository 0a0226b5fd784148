"""Finds each photo's file in a folder, under the names that people and their tools give it."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from unicodedata import normalize
from urllib.parse import parse_qs, unquote, urlsplit

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError, some

PHOTO_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".tif", ".tiff", ".webp", ".bmp", ".heic", ".heif", ".avif")
PHOTO_FORMATS = "JPEG, PNG, TIFF, WebP, BMP, HEIC or AVIF"
_OTHER_PICTURE = re.compile(
    r"(?i)\.(gif|jxl|jp2|j2k|p[bgpn]m|tga|exr|hdr|psd|dng|cr[23]|nef|arw|orf|raf|rw2|raw|dcm|nii(\.gz)?|svs|ndpi|czi)$"
)
LITTER = ("__MACOSX", "__pycache__", "@eaDir", "lost+found", "System Volume Information", "$RECYCLE.BIN")
_KNOWN_SUFFIX = re.compile(r"(?i)\.(jpe?g|jpe|jfif|png|tiff?|webp|bmp|hei[cf]|avif|gif|np[yz]|pth?|pkl|pickle)$")
_UPLOAD = re.compile(r"^[0-9a-f]{8}-(?=.)")  # Label Studio puts this before the name of each upload
LONGEST_FLAT_NAME = 180  # bytes, which leaves room for a number and a suffix
_COCO_NAME = re.compile(r"(?:COCO_[a-z]+20\d\d_)?0*(\d{1,12})")


def walk(folder: Path) -> Iterator[str]:
    """The files below a folder, as sorted relative paths. Links are followed, and hidden files left out.

    A folder that cannot be read, or a link that leads nowhere, is an error: a whole class might be missing.
    """
    count = 0
    above = {str(folder): {os.path.realpath(folder)}}  # a link back to one of these would never end
    for parent, inner, names in os.walk(folder, followlinks=True, onerror=_refuse_unreadable):
        ancestors = above.pop(parent)
        places = {name: os.path.realpath(os.path.join(parent, name)) for name in inner if not _is_litter(name)}
        inner[:] = sorted(name for name, place in places.items() if place not in ancestors)
        above |= {os.path.join(parent, name): ancestors | {places[name]} for name in inner}
        count += len(names)
        if count > 4 * limits.PHOTOS:
            raise UserError(f"{folder} holds over {4 * limits.PHOTOS:,} files, which is the limit. Give a part of it.")
        for path in (os.path.join(parent, n) for n in names if not (_KNOWN_SUFFIX.search(n) or _is_litter(n))):
            if not os.path.exists(path) and os.path.islink(path):
                raise UserError(f"{path} is a link to {os.readlink(path)}, which is not there. Restore or remove it.")
        prefix = Path(parent).relative_to(folder).as_posix() + "/"
        yield from (prefix.removeprefix("./") + name for name in sorted(names) if not _is_litter(name))


def _refuse_unreadable(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise UserError(
            f"cannot read the folder {error.filename}: {error.strerror}. Fix its permissions, or move it elsewhere."
        )


def _is_litter(name: str) -> bool:
    return name.startswith(".") or name in LITTER


def other_pictures(names: Iterable[str]) -> list[str]:
    """The files that seem to be photos, in a format that we do not read."""
    return [name for name in names if _OTHER_PICTURE.search(name)]


def without_suffix(name: str) -> str:
    """Drop a suffix that we know. Any other dot belongs to the name."""
    return _KNOWN_SUFFIX.sub("", name)


def as_text(name: str) -> str:
    """A file's name as a table would have it, even under an ASCII locale, or from macOS, which stores accents apart."""
    return normalize("NFC", name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace"))


def _comparable(name: str) -> str:
    return as_text(name.replace("\\", "/")).removeprefix("./")


def _last(name: str) -> str:
    return without_suffix(name.rpartition("/")[2])


def before_upload(name: str) -> str:
    """The name that a file had before Label Studio stored it."""
    folder, slash, file = name.rpartition("/")
    return folder + slash + _UPLOAD.sub("", file)


def _path_in(address: str) -> str:
    """The path in a URL, such as s3://bucket/a%20b.jpg?signature=1 or /data/local-files/?d=images/a.jpg."""
    try:
        parts = urlsplit(address)
    except ValueError:
        return address
    return parse_qs(parts.query).get("d", [unquote(parts.path)])[0]


def flat_names(names: Sequence[str]) -> list[str]:
    """Distinct names that any tool can list: many look into no subfolder, and cut a line at its first space."""
    taken: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"""^\.|[\x00-\x1f\s/\\"',;:#]""", "_", as_text(name))
        plain = plain.encode()[-LONGEST_FLAT_NAME:].decode(errors="ignore")
        if without_suffix(plain) != plain:
            plain = plain.replace(".", "_")
        candidate, number = plain, 1
        while candidate.casefold() in taken:
            number += 1
            candidate = f"{plain}-{number}"
        taken[candidate.casefold()] = candidate
    return list(taken.values())


def loosely(name: str) -> str:
    """The same for COCO_val2014_000000000042, 000000000042 and 42, which a spreadsheet makes of it."""
    number = _COCO_NAME.fullmatch(_last(name))
    return number[1] if number else _last(name).casefold()


class Folder:
    """The files below `path` that have one of `suffixes`."""

    def __init__(self, path: Path, suffixes: Collection[str], files: Sequence[str] | None = None) -> None:
        self.path = path
        if files is None and not path.is_dir():
            raise UserError(f"{path} is not a folder.")
        found = walk(path) if files is None else files
        self.files = [name for name in found if os.path.splitext(name)[1].lower() in suffixes]

    @cached_property
    def _indexes(self) -> list[tuple[Callable[[str], str], dict[str, list[str]]]]:
        """From the strictest way of comparing names to the loosest."""

        def with_folder(name: str) -> str:
            return "/".join(without_suffix(name).split("/")[-2:])

        indexes: list[tuple[Callable[[str], str], dict[str, list[str]]]] = []
        for key in (str, without_suffix, with_folder, _last, loosely):
            index = defaultdict(list)
            for name in self.files:
                index[key(_comparable(name))].append(name)
            indexes.append((key, dict(index)))
        return indexes

    def matches(self, name: str) -> list[str]:
        """The files that a name in a list or a table could mean."""
        found = self._matches(name)
        if not found:
            path = _path_in(name) if "?" in name or "%" in name else name
            others = (other for other in dict.fromkeys([path, before_upload(path)]) if other != name)
            found = next(filter(None, map(self._matches, others)), [])
        return found

    def _matches(self, name: str) -> list[str]:
        name = _comparable(name)
        for key, index in self._indexes:
            # First as it is, since photo.jpg.png is the mask of photo.jpg.
            if found := (key is without_suffix and index.get(name)) or index.get(key(name)):
                return found if key in (str, without_suffix) else self._in_its_folder(name, found)
        return []

    @cached_property
    def _folders(self) -> set[str]:
        return {part for name in self.files for part in _comparable(name).split("/")[:-1]}

    def _in_its_folder(self, name: str, found: list[str]) -> list[str]:
        """dog/1.jpg is not cat/1.jpg, if there is a folder dog. Other folders are those of another machine."""
        folder = name.split("/")[-2:-1]
        if not folder or folder[0] not in self._folders:
            return found
        return [file for file in found if folder[0] in _comparable(file).split("/")[:-1]]

    def namesakes(self, names: Iterable[str]) -> list[str]:
        """A message for each two different names that lead to one file, as one of them has lost its own."""
        owners: dict[str, str] = {}
        messages = []
        for name in dict.fromkeys(map(_comparable, names)):
            found = self.matches(name)
            other = owners.setdefault(found[0], name) if len(found) == 1 else name
            shorter, longer = sorted((name.casefold(), other.casefold()), key=len)
            if not any(f"/{whole}".endswith(f"/{shorter}") for whole in (longer, without_suffix(longer))):
                messages.append(f"'{other}' and '{name}' both lead to {self.path / found[0]}. Is one of them missing?")
        return messages

    def __contains__(self, name: object) -> bool:
        return bool(self.matches(str(name)))

    def locate(self, names: Sequence[str], suffix: str) -> list[Path]:
        """The one file of each name. `suffix` is for the message that lists those without any."""
        found = {name: self.matches(name) for name in names}
        if missing := [without_suffix(name) + suffix for name, files in found.items() if not files]:
            raise UserError(f"{self.path} lacks {len(missing)} of {len(names)} files: {some(missing)}.")
        owners: dict[str, str] = {}
        for name, files in found.items():
            if len(files) > 1:
                raise UserError(f"'{name}' could be any of {some(files)} in {self.path}. Keep one, or list its path.")
            if owners.setdefault(files[0], name) != name:
                raise UserError(f"'{owners[files[0]]}' and '{name}' both lead to {self.path / files[0]}. Rename one.")
        return [self.path / found[name][0] for name in names]
