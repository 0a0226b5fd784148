"""Segments a large photo at its own scale, in tiles whose scores fade into each other."""

import math
from collections.abc import Callable

import numpy as np
from PIL import Image

from hfpl_patch.readers.photos import SHORTEST_SIDE

OVERLAP = 1 / 4  # of a tile's side, at least
SUM_BYTES = 128 * 10**6  # for the scores of one row of tiles. A wider photo is done in several strips
Scores = Callable[[np.ndarray], np.ndarray]  # C x H x W for H x W x 3


def segment(photo: Image.Image, scores: Scores, classes: int, side: int) -> np.ndarray:
    """The mask. It does not depend on the strips, since a tile that lies in two counts in both."""
    mask = np.empty((photo.height, photo.width), np.uint8)
    stride = max(SUM_BYTES // (4 * classes * side), side)
    for left in range(0, photo.width, stride):
        _fill_strip(mask[:, left : left + stride], left, photo, scores, classes, side)
    return mask


def _fill_strip(strip: np.ndarray, left: int, photo: Image.Image, scores: Scores, classes: int, side: int) -> None:
    height, width, right = min(side, photo.height), min(side, photo.width), left + strip.shape[1]
    weights = np.outer(_fading(height), _fading(width))
    tops, columns = _starts(photo.height, side), [x for x in _starts(photo.width, side) if left - width < x < right]
    sums = np.zeros((classes, height, strip.shape[1]), np.float32)
    for top, next_top in zip(tops, [*tops[1:], photo.height], strict=True):
        for x in columns:
            own = _scores_of(np.asarray(photo.crop((x, top, x + width, top + height))), scores)
            first, last = max(x, left), min(x + width, right)
            for label in range(classes):  # one at a time, as a copy of all may take hundreds of megabytes
                sums[label, :, first - left : last - left] += (own[label] * weights)[:, first - x : last - x]
            del own
        done = next_top - top  # rows that no later tile reaches
        for row in range(done):
            strip[top + row] = sums[:, row].argmax(0)
        for of_class in sums:
            of_class[: height - done] = of_class[done:]
        sums[:, height - done :] = 0


def _starts(length: int, side: int) -> list[int]:
    """Evenly spread, so that the last tile ends with the photo."""
    room = max(length - side, 0)
    return np.linspace(0, room, math.ceil(room / (side * (1 - OVERLAP))) + 1).round().astype(int).tolist()


def _fading(length: int) -> np.ndarray:
    """Nearly 0 at a tile's edge, where the network lacks the surroundings and where a step would show as a seam."""
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    return np.minimum(from_edge / (length * OVERLAP), 1).astype(np.float32) ** 2


def _scores_of(tile: np.ndarray, scores: Scores) -> np.ndarray:
    height, width = tile.shape[:2]
    lacking = [(0, max(SHORTEST_SIDE - height, 0)), (0, max(SHORTEST_SIDE - width, 0)), (0, 0)]
    return scores(np.pad(tile, lacking, mode="symmetric"))[:, :height, :width]
