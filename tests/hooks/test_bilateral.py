"""The filter against its definition, of which a permutohedral lattice is a rough approximation."""

import numpy as np
import pytest

from hfpl_patch.hooks.bilateral import filtered

pytest.importorskip("pydensecrf")


@pytest.mark.parametrize("position_sigma", [3, 50])
def test_it_follows_the_dense_gaussian_and_is_linear(position_sigma):
    photo, maps = np.zeros((3, 24, 32), np.float32), np.zeros((3, 24, 32), np.float32)
    photo[0, :, 20:] = 200
    maps[0, :12], maps[1, :, 16:24] = 0.5, 0.5
    maps[2] = maps[0] + maps[1]
    features = np.concatenate([np.indices((24, 32)) / position_sigma, photo / 15]).reshape(5, -1).T
    dense = maps.reshape(3, -1) @ np.exp(-((features[:, None] - features) ** 2).sum(2) / 2)
    found = filtered(photo, maps, 15, position_sigma)
    assert np.corrcoef(found.ravel(), dense.ravel())[0, 1] > 0.95
    assert 0.5 < found.sum() / dense.sum() < 1
    np.testing.assert_allclose(found[2], found[0] + found[1], atol=1e-5 * found.max())


def test_the_largest_sums_stay_finite():
    """At ToCo's size: a crop of one colour, all of it one class."""
    maps = np.zeros((2, 224, 224), np.float32)
    maps[0] = 1
    found = filtered(np.zeros((3, 224, 224), np.float32), maps, 15, 1e4)
    assert found[0] == pytest.approx(224**2, rel=0.05)
    assert not found[1].any()
