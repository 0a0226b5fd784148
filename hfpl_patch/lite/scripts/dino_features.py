"""What DINOv2 makes of a photo, and the file in which that is stored."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from features import LOADING
from torch import Tensor
from vit import PATCH, WIDTH, Vit


class Features(NamedTuple):
    token: Tensor  # of the whole photo
    patches: Tensor  # patches x WIDTH, row by row
    attention: Tensor  # patches x 1
    colours: Tensor  # patches x 3, RGB in 0..1


def grid_of(size: int) -> int:
    """The patches a side at which a photo is seen."""
    return max(round(size / PATCH), 4)


def square_of(photo: Tensor, grid: int) -> Tensor:
    """1 x 3 x side x side in 0..1, for RGB in 0..255."""
    return F.interpolate(photo / 255, (PATCH * grid, PATCH * grid), mode="bicubic").clamp(0, 1)


def extracted(vit: Vit, square: Tensor) -> Features:
    tokens, attention = vit(square)
    # The attention is scaled to a mean of about 1, where float16 is precise.
    return Features(tokens[0], tokens[1:], attention * int(attention.shape[0]), as_rows(F.avg_pool2d(square, PATCH)))


def as_rows(maps: Tensor) -> Tensor:
    """From 1 x C x side x side to pixels x C."""
    return maps[0].flatten(1).T


def as_maps(rows: Tensor) -> Tensor:
    """From N x pixels x C to N x C x side x side."""
    side = round(int(rows.shape[1]) ** 0.5)
    return rows.transpose(1, 2).reshape(-1, int(rows.shape[2]), side, side)


def save(file: Path, features: Features) -> None:
    np.save(file, torch.cat([part.flatten() for part in features]).half().numpy())


def load(file: Path) -> Features:
    """In float16, as it is stored."""
    with LOADING:
        stored = torch.from_numpy(np.load(file))
    count = (len(stored) - WIDTH) // (WIDTH + 4)
    token, *others = stored.split([WIDTH, count * WIDTH, count, count * 3])
    return Features(token, *(part.view(count, -1) for part in others))
