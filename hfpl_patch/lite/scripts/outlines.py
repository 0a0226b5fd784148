"""Moves the outlines of coarse masks to where the photo's colour changes.

This is pixel-adaptive mask refinement (Araslanov and Roth, CVPR 2020). It has nothing to learn.
"""

import torch
import torch.nn.functional as F
from features import resize
from torch import Tensor

STEPS = 12
TOLERANCE = 0.1  # for a difference in colour, as a part of the neighbours' standard deviation
FLAT = 1e-3  # the least such deviation
UNLIKELY = 1e-4


def colours_of(photo: Tensor, side: int) -> Tensor:
    """1 x 3 x side x side in 0..1, for RGB in 0..255."""
    return F.avg_pool2d(resize(photo, 2 * side - 1), 3, stride=2, padding=1, count_include_pad=False) / 255


def shifted(maps: Tensor, side: int, reach: int, shifts: list[tuple[int, int]]) -> list[Tensor]:
    """The maps, once for each shift in y and x. They are flat, and `2 * reach` useless values follow each row.

    In that form a shift is one slice without gaps, which is quicker to compute with and to export.
    """
    width = side + 2 * reach
    flat = F.pad(maps, [reach, reach, reach, reach + 1], mode="replicate").flatten(2)
    starts = [(reach + y) * width + reach + x for y, x in shifts]
    return [flat[..., start : start + side * width] for start in starts]


def sharpened(probabilities: Tensor, colours: Tensor, distances: tuple[int, ...], steps: int = STEPS) -> Tensor:
    """Again and again, each pixel takes the mean of those neighbours that have its colour. All is at one size."""
    side, reach = int(colours.shape[-1]), max(distances)
    shifts = [(y * d, x * d) for d in distances for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
    own, *others = shifted(colours.contiguous(), side, reach, [(0, 0), *shifts])
    differences = torch.cat(others) - own
    variance = (differences * differences).mean(0) - differences.mean(0).square()
    scale = -1 / (TOLERANCE * (variance + FLAT**2).sqrt())
    weights = (differences.abs() * scale).mean(1).softmax(0).unbind()
    for _ in range(steps):
        neighbours = shifted(probabilities.contiguous(), side, reach, shifts)
        mean = weights[0] * neighbours[0]
        for weight, neighbour in zip(weights[1:], neighbours[1:], strict=True):
            mean = mean + weight * neighbour
        probabilities = mean.unflatten(2, (side, side + 2 * reach))[..., :side]
    return probabilities


def as_logits(probabilities: Tensor) -> Tensor:
    return (probabilities + UNLIKELY).log()
