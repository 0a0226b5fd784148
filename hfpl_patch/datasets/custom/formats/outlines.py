"""Masks from outlines whose corners may lie between pixels, as YOLO and labelme have them."""

from pathlib import Path

import numpy as np
from pycocotools import mask as rle

from hfpl_patch.core.files import digest
from hfpl_patch.datasets.custom.listing import Mask
from hfpl_patch.readers import photos

Outline = tuple[str, list[float]]  # a class, and x and y of each corner


def mask_of(source: Path, photo: Path, outlines: list[Outline], are_shares: bool, class_names: list[str]) -> Mask:
    """A pixel belongs to the last outline that holds its centre. `are_shares`: of the width and height, not pixels."""
    labelled = [(class_names.index(name) if name in class_names else 0, corners) for name, corners in outlines]

    def draw() -> np.ndarray:
        height, width = photos.header(photo).size
        mask = np.zeros((height, width), np.uint8)
        for label, corners in labelled:
            points = np.reshape(corners, (-1, 2)) * ((width, height) if are_shares else 1)
            points = points.clip(-max(width, height), 2 * max(width, height))
            (encoded,) = rle.frPyObjects([points.ravel().tolist()], height, width)
            mask[rle.decode(encoded) > 0] = label
        return mask

    return Mask(str(source), digest([labelled, are_shares]), draw)
