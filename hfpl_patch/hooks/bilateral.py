"""A bilateral filter without a compiler, from the permutohedral lattice that pydensecrf holds."""

from __future__ import annotations

import numpy as np

STRENGTH = 40  # the largest exponent that can occur, which float32 must hold


def filtered(photo: np.ndarray, maps: np.ndarray, colour_sigma: float, position_sigma: float) -> np.ndarray:
    """Sum `maps` (K x H x W, in 0..1) over each pixel's neighbours in position and in `photo` (3 x H x W).

    pydensecrf does not expose its filter. But without unaries, one step of its inference turns each belief into the
    exponential of that belief filtered, over a common sum. An empty belief beside them tells that sum.
    """
    from pydensecrf import densecrf

    count, height, width = maps.shape
    pixels, weight = height * width, STRENGTH / (height * width)
    rows, columns = np.indices((height, width)) / position_sigma
    features = np.stack([columns, rows, *(photo / colour_sigma)]).reshape(5, pixels).astype(np.float32)
    field = densecrf.DenseCRF(pixels, count + 1)
    field.setUnaryEnergy(np.zeros((count + 1, pixels), np.float32))
    field.addPairwiseEnergy(features, weight, normalization=densecrf.NormalizationType.NO_NORMALIZATION)
    state, *scratch = field.startInference()
    beliefs = np.asarray(state)
    beliefs[:count], beliefs[count] = maps.reshape(count, pixels), 0
    field.stepInference(state, *scratch)
    logarithms = np.log(np.asarray(state))
    return ((logarithms[:count] - logarithms[count]) / weight).reshape(maps.shape)
