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


def neighbours(maps: Tensor, side: int, distances: tuple[int, ...]) -> list[Tensor]:
    """The maps, shifted once towards each neighbour. A pixel has eight at each distance."""
    reach = max(distances)
    padded = F.pad(maps, [reach] * 4, mode="replicate")
    corners = [(reach + y * d, reach + x * d) for d in distances for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
    return [padded[:, :, top : top + side, left : left + side] for top, left in corners]


def sharpened(probabilities: Tensor, colours: Tensor, distances: tuple[int, ...]) -> Tensor:
    """Again and again, each pixel takes the mean of those neighbours that have its colour. All is at one size."""
    side = int(colours.shape[-1])
    differences = torch.cat(neighbours(colours.contiguous(), side, distances)) - colours
    variance = (differences * differences).mean(0) - differences.mean(0).square()
    scale = -1 / (TOLERANCE * (variance + FLAT**2).sqrt())
    weights = (differences.abs() * scale).mean(1).softmax(0).unbind()
    for _ in range(STEPS):
        shifted = neighbours(probabilities.contiguous(), side, distances)
        probabilities = weights[0] * shifted[0]
        for weight, neighbour in zip(weights[1:], shifted[1:], strict=True):
            probabilities = probabilities + weight * neighbour
    return probabilities


def as_logits(probabilities: Tensor) -> Tensor:
    return (probabilities + UNLIKELY).log()
