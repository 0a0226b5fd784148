"""Cuts a mask into connected regions, and gives each as runs or as a polygon. Both are exact."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from hfpl_patch.readers.palette import VOID, labels_in


@dataclass(frozen=True)
class Region:
    """Pixels of one class that touch, if only at a corner."""

    label: int
    left: int
    top: int
    inside: np.ndarray  # whether each pixel of its box belongs to it

    @property
    def box(self) -> list[int]:
        """Left, top, width and height."""
        return [self.left, self.top, self.inside.shape[1], self.inside.shape[0]]

    def runs(self, height: int, width: int) -> list[int]:
        """The lengths of the stretches outside and inside it, down each column of a photo of that size in turn."""
        rows, columns = np.nonzero(np.diff(self.inside, axis=0, prepend=False, append=False))
        places, counts = np.unique((columns + self.left) * height + rows + self.top, return_counts=True)
        changes = places[(counts == 1) & (places < height * width)]  # a run may go on in the next column
        return np.diff(changes, prepend=0, append=height * width).tolist()

    @cached_property
    def polygon(self) -> np.ndarray:
        """N x 2 corners (x, y), along the edges of its pixels. A cut of no width leads to each hole and back."""
        corners, following = _rings(self.inside)
        points = _joined(corners, following, self.inside)
        return points[(points != np.roll(points, 1, axis=0)).any(1)] + (self.left, self.top)


def regions_of(mask: np.ndarray) -> Iterator[Region]:
    for label in labels_in(mask):
        if label in (0, VOID):
            continue
        contours, family = cv2.findContours((mask == label).view(np.uint8), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
        for contour, (_, _, _, parent) in zip(contours, family[0], strict=True):
            if parent < 0:  # the others are holes
                yield _region(mask, label, contour)


def _region(mask: np.ndarray, label: int, contour: np.ndarray) -> Region:
    left, top, width, height = cv2.boundingRect(contour)
    x, y = contour[0, 0].tolist()
    box = (mask[top : top + height, left : left + width] == label).view(np.uint8)
    cv2.floodFill(box, None, (x - left, y - top), 2, flags=8)  # other regions may reach into the box
    return Region(label, left, top, box == 2)


def _rings(inside: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The corners of all outlines in reading order, and which follows each if the region is kept on the right.

    In reading order, corners 0 and 1 are the ends of an edge, then 2 and 3, and so on; likewise down the columns.
    """
    padded = np.pad(inside, 1)
    steps = padded[1:] != padded[:-1]
    is_corner = steps[:, 1:] != steps[:, :-1]
    # Where two pixels touch only diagonally, two corners coincide.
    ys, xs = np.nonzero(steps[:, 1:] & steps[:, :-1])
    is_double = padded[ys, xs] != padded[ys, xs + 1]
    singles, doubles = np.argwhere(is_corner), np.stack([ys[is_double], xs[is_double]], axis=1)
    y, x = np.concatenate([singles, doubles, doubles]).T
    # Of those two, the first ends the edge from the left. It turns up or down, whichever keeps the pixels together.
    second = np.repeat([False, False, True], [len(singles), len(doubles), len(doubles)])
    by_rows = np.lexsort((second, x, y))
    y, x, second = y[by_rows], x[by_rows], second[by_rows]
    by_columns = np.lexsort((second != padded[y, x], y, x))
    numbers = np.arange(len(x))
    above_or_below = np.empty_like(numbers)
    above_or_below[by_columns] = by_columns[numbers ^ 1]
    runs_right = np.repeat(padded[y[::2] + 1, x[::2] + 1], 2)
    starts_an_edge = runs_right == (numbers % 2 == 0)
    return np.stack([x, y], axis=1), np.where(starts_an_edge, numbers ^ 1, above_or_below).tolist()


def _joined(corners: np.ndarray, following: list[int], inside: np.ndarray) -> np.ndarray:
    """One ring of all. Each hole is hung from the edge straight above its first corner, so no cut leaves the region."""
    points, stride = corners.tolist(), inside.shape[1] + 1
    places = corners[:, 1] * stride + corners[:, 0]
    holes = _first_corners(following)[1:]
    for hole in sorted(holes, key=lambda first: -points[first][0]):  # from the right, as each is put before the last
        x, y = points[hole]
        gaps = np.flatnonzero(~inside[:y, x])
        top = int(gaps[-1]) + 1 if len(gaps) else 0
        edge = int(np.searchsorted(places, top * stride + x, side="right")) - 1
        new = len(points)
        points += [[x, top], [x, y], [x, top]]
        following += [hole, new + 2, following[edge]]
        following[edge], following[hole + 1] = new, new + 1
    return np.array([points[number] for number in _ring(0, following)])


def _first_corners(following: list[int]) -> list[int]:
    firsts, seen = [], set[int]()
    for number in range(len(following)):
        if number not in seen:
            firsts.append(number)
            seen.update(_ring(number, following))
    return firsts


def _ring(first: int, following: list[int]) -> list[int]:
    ring = [first]
    while following[ring[-1]] != first:
        ring.append(following[ring[-1]])
    return ring
