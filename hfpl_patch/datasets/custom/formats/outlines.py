"""Masks from outlines whose corners may lie between pixels, as YOLO and labelme have them."""

from pathlib import Path

import numpy as np

from hfpl_patch.core.files import digest
from hfpl_patch.datasets.custom.formats.shapes import inside_polygon
from hfpl_patch.datasets.custom.listing import Mask
from hfpl_patch.readers import photos

Outline = tuple[str, list[float]]  # a class, and x and y of each corner


def mask_of(source: Path, photo: Path, outlines: list[Outline], are_shares: bool, class_names: list[str]) -> Mask:
    """A pixel belongs to the last outline that holds its centre. `are_shares`: of the width and height, not pixels."""
    labelled = [(class_names.index(name) if name in class_names else 0, corners) for name, corners in outlines]

    def draw() -> np.ndarray:
        size = photos.header(photo).size
        mask = np.zeros(size, np.uint8)
        for label, corners in labelled:
            mask[inside_polygon(np.reshape(corners, (-1, 2)), 1 if are_shares else None, size)] = label
        return mask

    return Mask(str(source), digest([labelled, are_shares]), draw)
