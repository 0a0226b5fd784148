"""What the reader of a layout is given."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from hfpl_patch.datasets.custom.contents import Contents
from hfpl_patch.datasets.data_folder import DataFolder
from hfpl_patch.readers.class_files import ClassList
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder

START = 1 << 20  # the bytes by which a file's kind is told


@dataclass(frozen=True)
class Source:
    layout: str  # the one that it is taken for
    contents: Contents
    given: DataFolder
    classes: ClassList | None = None  # that this folder or one above it has listed
    file: Path | None = None  # the file of labels, if the user has named one
    only_masked: bool = False
    keeps_strokes: bool = False  # what lies between strokes of the background and of classes is void

    @property
    def root(self) -> Path:
        return self.contents.root

    @property
    def names(self) -> list[str] | None:
        return self.classes.names if self.classes else None

    @cached_property
    def photos(self) -> Folder:
        return Folder(self.root, PHOTO_SUFFIXES, files=self.contents.photos)

    def files(self, *suffixes: str) -> list[Path]:
        """Those that could hold the whole folder's labels: at its top, or in `annotations`."""
        if self.file:
            return [self.file] if self.file.suffix.lower() in suffixes else []
        names = self.contents.ending_in(*suffixes)
        return [self.root / name for name in names if name.rpartition("/")[0].lower() in ("", "annotations")]


def start_of(file: Path, length: int = START) -> bytes:
    """The first bytes of a text, as ASCII even if it is UTF-16."""
    with file.open("rb") as opened:
        return opened.read(length).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
