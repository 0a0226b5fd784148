"""A mask's doubt: the part of it that was a close call, from 0 to 1.

A pixel is a close call if the runner-up came within MARGIN of the winner. The plain background does not count, or a
small object could never be in doubt.
"""

import math
from collections.abc import Iterable

import numpy as np

from hfpl_patch.readers import photos
from hfpl_patch.readers.palette import VOID

MARGIN = 1.0  # of logits, so the winner is less than e times as likely
CAM_MARGIN = 0.1  # of CAMs, which go from 0 to 1
STRIDE = 2  # every other row and column tells as much


class Tally:
    """Is given the scores of a photo, or those of each of its tiles."""

    def __init__(self, of_probabilities: bool) -> None:
        self.of_probabilities = of_probabilities
        self.close = self.counted = 0

    def add(self, scores: np.ndarray) -> None:
        """C x H x W, with the background first."""
        sample = scores[:, ::STRIDE, ::STRIDE]
        best, second = _best_two(sample)
        is_close = second > (best * math.exp(-MARGIN) if self.of_probabilities else best - MARGIN)
        self.close += int(np.count_nonzero(is_close))
        self.counted += int(np.count_nonzero(is_close | (best > sample[0])))

    @property
    def doubt(self) -> float:
        return self.close / max(self.counted, 1)


def of_pseudo_label(mask: np.ndarray, cams: dict[int, np.ndarray]) -> float:
    """A pseudo-label has no scores, so its CAMs stand in. Where it contradicts them is a close call too.

    Each baseline finds its background in another way. Here it is the level that leaves the CAMs the mask's area.
    """
    maps = {label: values[::STRIDE, ::STRIDE] for label, values in cams.items() if label}
    if not maps:
        return float(np.any((mask != 0) & (mask != VOID)))
    if not np.any((mask != 0) & (mask != VOID)):  # although its photo has a class
        return 1.0
    labels = photos.sampled(mask, next(iter(cams.values())).shape)[::STRIDE, ::STRIDE]
    labels = np.where(labels == VOID, 0, labels)
    highest, background = np.maximum.reduce(list(maps.values())), np.count_nonzero(labels == 0)
    level = -np.inf
    if background:  # where the CAMs are 0, it is never a close call
        level = max(np.partition(highest.ravel(), background - 1)[background - 1], CAM_MARGIN)
    maps[0] = np.full_like(highest, level)
    best, second = _best_two(maps.values())
    agrees = np.logical_or.reduce([(labels == label) & (values == best) for label, values in maps.items()])
    is_close = (second > best - CAM_MARGIN) | ~agrees
    return int(np.count_nonzero(is_close)) / max(int(np.count_nonzero(is_close | (labels != 0))), 1)


def _best_two(maps: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    best, *others = maps
    second = np.full_like(best, -np.inf)
    for values in others:
        second, best = np.maximum(second, np.minimum(best, values)), np.maximum(best, values)
    return best, second
