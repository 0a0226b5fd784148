"""What the writers of all formats have in common."""

from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from hfpl_patch.exported.formats.regions import Region


class Writer(ABC):
    """Is given each photo, followed by the regions of its mask."""

    photos: str  # the folder that gets them
    takes_png = True

    def __init__(self, folder: Path, class_names: list[str]) -> None:
        self.folder, self.class_names = folder, class_names

    @abstractmethod
    def begin_photo(self, photo: Path, mask: np.ndarray) -> None: ...

    @abstractmethod
    def add(self, region: Region) -> None: ...

    @abstractmethod
    def end_photo(self) -> None: ...

    @abstractmethod
    def finish(self) -> None: ...

    def append(self, name: str, text: str) -> None:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8", newline="\n") as file:
            file.write(text)
