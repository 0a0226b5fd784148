"""Cuts a mask into connected regions, and gives each as runs or as a polygon. Both are exact."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hfpl_patch.readers.palette import VOID, labels_in

BAND = 512  # rows whose corners are found at once
CHUNK = 100_000  # numbers that are turned into text at once


class Region:
    """Pixels of one class that touch, if only at a corner. It is given either by its pixels or by its polygon.

    Everything else follows from the polygon, so the work grows with the outline and not with the box around it.
    """

    def __init__(
        self, label: int, left: int, top: int, inside: np.ndarray | None, polygon: np.ndarray | None = None
    ) -> None:
        self.label, self.left, self.top = label, left, top
        if polygon is None:
            assert inside is not None
            polygon = next(_polygons(inside)) + np.array([left, top])
        # N x 2 corners (x, y), along the edges of its pixels. A cut of no width leads to each hole and back.
        self._polygon: np.ndarray = polygon

    @property
    def polygon(self) -> np.ndarray:
        return self._polygon

    @property
    def box(self) -> list[int]:
        """Left, top, width and height."""
        right, bottom = self.polygon.max(0).tolist()
        return [self.left, self.top, right - self.left, bottom - self.top]

    @property
    def area(self) -> int:
        x, y = self.polygon.T
        return abs(int(np.dot((np.roll(x, -1) - x).astype(np.int64), y)))

    @cached_property
    def inside(self) -> np.ndarray:
        """Whether each pixel of its box belongs to it."""
        _, _, width, height = self.box
        lengths = Region(self.label, 0, 0, None, self.polygon - (self.left, self.top)).lengths(height, width)
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(width, height).T

    def lengths(self, height: int, width: int) -> np.ndarray:
        """Those of the stretches outside and inside it, down each column of a photo of that size in turn."""
        x, y = self.polygon.T
        steps = np.roll(x, -1) - x
        is_level = steps != 0
        spans = np.abs(steps[is_level])
        starts = (x + np.minimum(steps, 0))[is_level].astype(np.int64) * height + y[is_level]
        places = np.repeat(starts - (np.cumsum(spans) - spans) * height, spans)
        places += np.arange(0, len(places) * height, height)
        places.sort()
        is_double = places[1:] == places[:-1]  # a run goes on in the next column
        is_change = np.append(~is_double, True) & np.append(True, ~is_double) & (places < height * width)
        return np.diff(places[is_change], prepend=0, append=height * width)

    def runs(self, height: int, width: int) -> list[int]:
        return list(self.lengths(height, width).tolist())


def as_text(numbers: np.ndarray, form: str, separator: str) -> str:
    """In parts, since a list of millions of Python's numbers would fill the memory."""
    parts = (numbers[start : start + CHUNK].tolist() for start in range(0, len(numbers), CHUNK))
    return separator.join(separator.join([form] * len(part)) % tuple(part) for part in parts)


def regions_of(mask: np.ndarray) -> Iterator[Region]:
    for label in labels_in(mask):
        for polygon in _polygons(mask == label) if label not in (0, VOID) else ():
            left, top = polygon.min(0).tolist()
            yield Region(label, left, top, None, polygon)


def _polygons(inside: np.ndarray) -> Iterator[np.ndarray]:
    """A hole hangs from the edge straight above its first corner, so that no cut leaves its region."""
    corners, following = _rings(inside)
    firsts = _traced(following, range(len(following)))[1]
    x, y = corners[firsts].T
    is_outer = inside[y, x]
    corners, following = _with_cuts(corners, following, firsts[~is_outer], inside)
    del inside
    order, _, starts = _traced(following, firsts[is_outer].tolist())
    for start, end in zip(starts.tolist(), [*starts[1:].tolist(), len(order)], strict=True):
        points = corners[order[start:end]]
        yield points[(points != np.roll(points, 1, axis=0)).any(1)]


def _rings(inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners of all outlines in reading order, and which follows each if the region is kept on the right.

    In reading order, corners 0 and 1 are the ends of an edge, then 2 and 3, and so on; likewise down the columns.
    """
    found = []
    for top in range(0, len(inside) + 1, BAND):
        band = np.pad(inside[max(top - 1, 0) : top + BAND], ((int(top == 0), int(top + BAND > len(inside))), (1, 1)))
        steps = band[1:] != band[:-1]
        # Where two pixels touch only diagonally, two corners coincide.
        is_double = steps[:, 1:] & steps[:, :-1] & (band[1:, 1:] != band[1:, :-1])
        ys, xs = np.nonzero((steps[:, 1:] != steps[:, :-1]) | is_double)
        counts = 1 + is_double[ys, xs]
        ys, xs, second = ys.repeat(counts), xs.repeat(counts), np.zeros(counts.sum(), bool)
        second[np.cumsum(counts)[counts == 2] - 1] = True
        found.append((xs.astype(np.int32), (ys + top).astype(np.int32), second != band[ys, xs], band[ys + 1, xs + 1]))
    x, y, turns_down, has_pixel_below = map(np.concatenate, zip(*found, strict=True))
    del found
    # Of two that coincide, the first ends the edge from the left. It turns so that the pixels stay together.
    by_columns = np.lexsort((turns_down, y, x)).astype(np.int32)
    numbers = np.arange(len(x), dtype=np.int32)
    above_or_below = np.empty_like(numbers)
    above_or_below[by_columns] = by_columns[numbers ^ 1]
    starts_an_edge = has_pixel_below[::2].repeat(2) == (numbers % 2 == 0)
    return np.stack([x, y], axis=1), np.where(starts_an_edge, numbers ^ 1, above_or_below)


def _traced(following: np.ndarray, candidates: range | list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The corners ring by ring, the first corner of each ring, and where each ring starts among them."""
    order, is_seen, starts, count = np.empty_like(following), bytearray(len(following)), [], 0
    after, target = following.data, order.data
    for corner in candidates:
        if not is_seen[corner]:
            starts.append(count)
        while not is_seen[corner]:
            is_seen[corner], target[count] = 1, corner
            corner, count = after[corner], count + 1
    return order, order[starts], np.array(starts, int)


def _with_cuts(
    corners: np.ndarray, following: np.ndarray, holes: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Three more corners for each hole, which lead down to it and back."""
    holes = holes[np.argsort(-corners[holes, 0], kind="stable")]  # from the right, as each is put before the last
    x, y = corners[holes].T
    top, rising = y.copy(), np.arange(len(holes))
    while len(rising := rising[(top[rising] > 0) & inside[top[rising] - 1, x[rising]]]):
        top[rising] -= 1
    stride = np.int64(inside.shape[1] + 1)
    edges = (
        np.searchsorted(
            corners[:, 1].astype(np.int64) * stride + corners[:, 0], top.astype(np.int64) * stride + x, side="right"
        )
        - 1
    )
    new, following = len(corners), np.append(following, np.empty(3 * len(holes), np.int32))
    for hole, edge in zip(holes.tolist(), edges.tolist(), strict=True):
        following[new : new + 3] = hole, new + 2, following[edge]
        following[edge], following[hole + 1] = new, new + 1
        new += 3
    return np.concatenate([corners, np.stack([x, top, x, y, x, top], axis=1).reshape(-1, 2)]), following
