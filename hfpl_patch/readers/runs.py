"""A mask as its stretches of one value, row after row: a hundredth of its pixels, as a rule."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Runs:
    values: np.ndarray
    lengths: np.ndarray
    shape: tuple[int, ...]

    @property
    def bytes(self) -> int:
        return self.values.nbytes + self.lengths.nbytes

    def filled_with(self, values: np.ndarray) -> np.ndarray:
        """The mask that has one of `values` in place of each run's own."""
        return values.repeat(self.lengths).reshape(self.shape)


def runs_of(mask: np.ndarray) -> Runs:
    flat = mask.ravel()
    is_edge = np.ones(flat.size + 1, bool)
    np.not_equal(flat[1:], flat[:-1], out=is_edge[1:-1])
    edges = is_edge.nonzero()[0]
    return Runs(flat[edges[:-1]], (edges[1:] - edges[:-1]).astype(np.int32), mask.shape)


def distinct(values: np.ndarray) -> np.ndarray:
    """In ascending order."""
    return np.bincount(values).nonzero()[0].astype(np.uint8) if values.dtype == np.uint8 else np.unique(values)
