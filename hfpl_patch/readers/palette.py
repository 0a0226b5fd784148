"""The colours of class ids, as PASCAL VOC has them."""

import numpy as np
from PIL import Image

VOID = 255
# The bits of a class id are dealt to red, green and blue, from the top bit down.
PALETTE = np.array(
    [
        [sum((index >> (3 * turn + channel) & 1) << (7 - turn) for turn in range(3)) for channel in range(3)]
        for index in range(256)
    ],
    np.uint8,
)


def labels_in(mask: np.ndarray) -> list[int]:
    """The distinct class ids of a mask, without the sorted copy that numpy would make."""
    return np.flatnonzero(Image.fromarray(mask.astype(np.uint8, copy=False)).histogram()).tolist()


def ids_of(colours: np.ndarray) -> np.ndarray | None:
    """The class id of each RGB value, or None unless all are VOC's colours."""
    known, given = (values.astype(np.int32) @ np.array([1 << 16, 1 << 8, 1], np.int32) for values in (PALETTE, colours))
    order = known.argsort()
    ids = order[np.searchsorted(known[order], given).clip(max=255)]
    return ids.astype(np.uint8) if np.array_equal(known[ids], given) else None
