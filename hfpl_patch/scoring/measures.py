"""Areas and counts of objects in a folder of masks."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets.classes import numbered
from hfpl_patch.readers import masks, pairing
from hfpl_patch.readers.folders import as_text, without_suffix
from hfpl_patch.readers.palette import VOID

LENGTH = r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)"


@dataclass(frozen=True)
class PixelSize:
    area: float = 1
    unit: str = "px"

    @classmethod
    def parse(cls, text: str) -> "PixelSize":
        """From a side such as 0.5um, or from a width and a height such as 0.5x0.4um."""
        found = re.fullmatch(rf"{LENGTH}(?: *x *{LENGTH})? *([^\W\d_]+)", text.strip())
        area = float(found[1]) * float(found[2] or found[1]) if found else 0
        if not found or not 0 < area < float("inf"):
            raise UserError(
                f"--pixel-size takes the side of a pixel with its unit, such as 0.5um or 30cm, not '{text}'."
            )
        return cls(area, f"{found[3]}²")


@dataclass(frozen=True)
class Measure:
    photo: str
    class_name: str
    objects: int  # groups of pixels that touch, if only at a corner
    pixels: int
    area: float  # in the user's unit
    share: float  # of the photo's pixels that are not void


@dataclass(frozen=True)
class Measured:
    rows: list[Measure]  # one for each photo and class, also where the class is absent
    notes: list[str]


def measure(
    folder: Path,
    class_names: Sequence[str] | None,
    size: PixelSize,
    *,
    least_pixels: int = 1,
    coding: str = "auto",
    advance: Callable[[int, int], object] = lambda done, total: None,
) -> Measured:
    """Without `class_names`, the classes are numbered. Objects of fewer than `least_pixels` count for nothing."""
    pairing.names_in(folder)  # which explains a folder without masks
    files = {name: folder / name for name in pairing.mask_folder(folder).files}
    census = masks.census_of(list(files.values()), len(class_names) if class_names else limits.CLASSES + 1)
    names = class_names or numbered(max(masks.highest_class(census, coding), 1))
    found = pairing.mask_coding(folder, census, len(names), coding, option="--masks-as", names=names)
    rows = []
    for done, (name, file) in enumerate(files.items(), 1):
        mask = found.read(file)
        counted, present = int(np.count_nonzero(mask != VOID)), set(found.translate(census.files[file], file).tolist())
        for label in range(1, len(names)):
            sizes = [count for count in _sizes(mask == label) if count >= least_pixels] if label in present else []
            pixels = sum(sizes)
            rows.append(
                Measure(
                    as_text(without_suffix(name)),
                    names[label],
                    len(sizes),
                    pixels,
                    pixels * size.area,
                    pixels / max(counted, 1),
                )
            )
        advance(done, len(files))
    return Measured(rows, [f"{folder} {note}" for note in found.notes])


def _sizes(inside: np.ndarray) -> list[int]:
    """The pixels of each object."""
    return list(
        cv2.connectedComponentsWithStats(inside.view(np.uint8), connectivity=8)[2][1:, cv2.CC_STAT_AREA].tolist()
    )
