"""The mode `spots`, for small and thin things. A finder says roughly where, an outliner exactly, and a namer what."""

import torch
import torch.nn.functional as F
from features import resize
from segmenter import NEVER, Seen
from stages import CHANNELS, DEEP, FINE, OnStages, PixelNetwork, blurred, box
from torch import Tensor, nn

WIDTH = 32
DOUBT, VETO = -3.0, 0.3  # below that logit of the finder's, so much of its doubt is taken from the outliner's
NEIGHBOURHOOD = 3  # the width, in coarse cells, over which a spot's class is averaged
CLEAR, HALO, HALO_WIDTH = 2.0, 0.4, 15  # see `without_halo`


class Spots(OnStages):
    most: Tensor  # the most classes of a training photo

    def __init__(self, size: int, classes: int) -> None:
        super().__init__(size)
        self.finder = PixelNetwork(CHANNELS[DEEP], WIDTH, 1)
        self.outliner = PixelNetwork(CHANNELS[FINE], WIDTH, 1)
        self.namer = nn.Linear(sum(CHANNELS), classes)
        self.box = box(self.features.sides[-1], NEIGHBOURHOOD)
        self.register_buffer("most", torch.tensor(1))
        self.register_buffer("threshold", torch.tensor(0.5))

    def outlined(self, seen: Seen, found: Tensor) -> Tensor:
        """The logit of a spot of any class, on the finest grid. `found` is the finder's map."""
        doubt = (resize(found, self.features.sides[0]) - DOUBT).clamp(max=0)
        return self.outliner.maps(seen[FINE]) + VETO * doubt

    def cover(self, outlined: Tensor, found: Tensor) -> Tensor:
        """How much of each coarse cell the spots cover. Where there are none, the likeliest cells still count."""
        covered = F.avg_pool2d((outlined / 2 + 0.5).clamp(0, 1), 5, stride=4, padding=2)
        likeliest = found[:, :, ::2, ::2].flatten(2).softmax(2).view_as(covered)
        return covered + 1e-2 * likeliest + 1e-6

    def judged(self, seen: Seen) -> tuple[Tensor, Tensor, Tensor]:
        """The logit of a spot; the logits of the classes, on the coarse grid; and each class's area."""
        found = self.finder.maps(seen[DEEP])
        outlined = self.outlined(seen, found)
        cover, names = self.cover(outlined, found), self.namer(self.features.coarse(seen)).permute(0, 3, 1, 2)
        nearby = blurred(cover * names, self.box) / blurred(cover, self.box)
        threshold = self.threshold.clamp(1e-4, 1 - 1e-4)
        spot = without_halo(outlined) - (threshold / (1 - threshold)).log()
        return spot, nearby, (cover * nearby.softmax(1)).sum((0, 2, 3))

    def predict(self, seen: Seen) -> Tensor:
        spot, names, areas = self.judged(seen)
        ranks = (areas[None] > areas[:, None]).float().sum(1)
        # A photo gets no more classes than a training photo has.
        return self.logits(spot, names, is_allowed=(ranks < self.most).float()[:, None, None])

    def label(self, seen: Seen, classes: Tensor) -> tuple[Tensor, Tensor]:
        spot, names, _ = self.judged(seen)
        logits = self.logits(spot, names[:, classes], is_allowed=torch.ones(()))
        return logits.softmax(1)[:, 1:], logits

    def logits(self, spot: Tensor, names: Tensor, is_allowed: Tensor) -> Tensor:
        """The likeliest class gets the spot's logit, so that doubt about the class does not shrink a spot."""
        names = resize(names, self.features.sides[0])
        names = names * is_allowed + (1 - is_allowed) * (names.amin(1, keepdim=True) + NEVER)
        return torch.cat([torch.zeros_like(spot), spot + names - names.amax(1, keepdim=True)], dim=1)


def without_halo(logits: Tensor) -> Tensor:
    """A clear spot raises the logits around it, so one threshold would make it too wide, or lose the faint ones.

    Each pixel gives up a part of that by which the highest logit near it is above CLEAR.
    """
    highest = F.max_pool2d(logits, (HALO_WIDTH, 1), stride=1, padding=(HALO_WIDTH // 2, 0))
    highest = F.max_pool2d(highest, (1, HALO_WIDTH), stride=1, padding=(0, HALO_WIDTH // 2))
    return logits - HALO * (highest - CLEAR).relu()
