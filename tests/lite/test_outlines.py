import numpy as np
import pytest
import torch


@pytest.fixture
def outlines(import_script):
    return import_script("outlines")


def pixel_by_pixel(outlines, probabilities, colours, distances):
    """C x H x W and 3 x H x W. A neighbour outside the photo is the nearest pixel inside."""
    side = colours.shape[-1]
    shifts = np.array([(y * d, x * d) for d in distances for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x])
    for _ in range(outlines.STEPS):
        after = np.empty_like(probabilities)
        for y, x in np.ndindex(side, side):
            rows, columns = (shifts + np.array([y, x])).clip(0, side - 1).T
            around = colours[:, rows, columns]
            tolerance = outlines.TOLERANCE * np.sqrt(around.var(1, keepdims=True) + outlines.FLAT**2)
            weights = np.exp(-(abs(around - colours[:, y, x, None]) / tolerance).mean(0))
            after[:, y, x] = probabilities[:, rows, columns] @ weights / weights.sum()
        probabilities = after
    return probabilities


@pytest.mark.parametrize(("side", "distances"), [(9, (1, 3)), (5, (1, 2, 7))])
def test_sharpening_follows_its_formula_up_to_the_border(outlines, side, distances):
    random = np.random.default_rng(side)
    probabilities, colours = random.random((2, side, side)), random.random((3, side, side))
    found = outlines.sharpened(torch.tensor(probabilities)[None], torch.tensor(colours)[None], distances)[0]
    assert found.numpy() == pytest.approx(pixel_by_pixel(outlines, probabilities, colours, distances), abs=1e-9)
