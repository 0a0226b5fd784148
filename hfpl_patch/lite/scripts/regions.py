"""The mode `regions`: every pixel has a class, and none is the background."""

import torch
from outlines import as_logits, sharpened
from segmenter import NEVER, Seen
from stages import CHANNELS, OnStages, PixelNetwork, rgb_of
from torch import Tensor

WIDTH = 48
DISTANCES = (1, 2, 4, 8)  # of a pixel's neighbours, in sharpening


class Regions(OnStages):
    def __init__(self, size: int, classes: int) -> None:
        super().__init__(size)
        self.head = PixelNetwork(CHANNELS, WIDTH, classes)

    def predict(self, seen: Seen) -> Tensor:
        return without_background(sharpened(self.head.maps(seen).softmax(1), rgb_of(seen[0]), DISTANCES))

    def label(self, seen: Seen, classes: Tensor) -> tuple[Tensor, Tensor]:
        shares = self.head.maps(seen)[:, classes].softmax(1)
        return shares, without_background(sharpened(shares, rgb_of(seen[0]), DISTANCES))

    def label_empty(self, seen: Seen) -> Tensor:
        """Such a photo must show something, so it is taken for one whose labels are unknown."""
        return self.predict(seen)


def without_background(shares: Tensor) -> Tensor:
    return torch.cat([torch.full_like(shares[:, :1], NEVER), as_logits(shares)], dim=1)
