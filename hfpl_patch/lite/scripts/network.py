"""The whole network: frozen features, a small head that makes a map for each class, and a refiner of those maps."""

from collections.abc import Sequence
from pathlib import Path

import torch
import torch.nn.functional as F
from features import CHANNELS, GUIDE, Features
from torch import Tensor, nn

HIDDEN, EMBEDDED = 64, 18
PEAK = 1 / 16  # of a map's cells
REACH = 0.2  # of the refiner, as a part of the photo's side
EPS = 1e-5


class Head(nn.Module):
    peak_weight: Tensor  # in a class's score, against the mean of the whole map

    def __init__(self, classes: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(CHANNELS, HIDDEN, 1, bias=False),
            nn.BatchNorm2d(HIDDEN),
            nn.ReLU(),
            nn.Conv2d(HIDDEN, classes, 1, bias=False),
        )
        # It takes up how rare each class is, so that the maps need not sink below zero for that.
        self.bias = nn.Parameter(torch.zeros(classes, 1, 1))
        self.register_buffer("peak_weight", torch.zeros((), dtype=torch.float64))

    def start_at(self, shares: Tensor, peak_weight: float) -> None:
        self.peak_weight.fill_(peak_weight)
        self.bias.data[:, 0, 0] = shares.clamp(0.02, 0.5).logit()

    def forward(self, features: Tensor) -> Tensor:
        return self.layers(features)

    def scores(self, maps: Tensor) -> Tensor:
        """The logit of each class. A plain mean would ask a small object's map to spread over its surroundings."""
        cells = (maps + self.bias).flatten(2)
        peak = cells.topk(max(int(PEAK * int(cells.shape[2])), 1)).values
        weight = float(self.peak_weight)
        return weight * peak.mean(2) + (1 - weight) * cells.mean(2)


class Refiner(nn.Module):
    """Each pixel of the guide averages the coarse maps where they are near it and look like it.

    Untrained, it goes by colour. No loss of the baseline reaches it; FSL does.
    """

    def __init__(self) -> None:
        super().__init__()
        self.embedding = nn.Conv2d(GUIDE, EMBEDDED, 1, bias=False)
        nn.init.normal_(self.embedding.weight, std=0.02)

    def start_at(self, colour_weight: float) -> None:
        self.embedding.weight.data[:3, :3, 0, 0] += colour_weight * torch.eye(3)

    def forward(self, maps: Tensor, guide: Tensor, between_only: bool = False) -> Tensor:
        """`between_only` is for training: it leaves out the rows and columns that the coarse maps have themselves."""
        count, side = len(guide), int(guide.shape[-1])
        line = torch.linspace(0, 1 / REACH, side, device=guide.device)
        places = torch.stack(torch.meshgrid(line, line, indexing="ij")).expand(count, -1, -1, -1)
        embedded = torch.cat([self.embedding(guide), places], dim=1)
        keys = embedded[:, :, ::2, ::2].flatten(2)
        queries = embedded[:, :, 1::2, 1::2] if between_only else embedded
        # -|key - query|^2 / 2, without the query's own square, which the softmax would cancel.
        weights = (keys.transpose(1, 2) @ queries.flatten(2) - keys.square().sum(1)[:, :, None] / 2).softmax(1)
        return (maps.flatten(2) @ weights).unflatten(2, queries.shape[2:])


class Network(nn.Module):
    """Segments one photo of any size, given as 1 x 3 x H x W with RGB in 0..255."""

    counts: Tensor  # the fewest and the most classes of a training photo
    threshold: Tensor

    def __init__(self, features: Features, classes: int) -> None:
        super().__init__()
        self.features, self.head, self.refiner = features, Head(classes), Refiner()
        self.register_buffer("counts", torch.zeros(2))
        self.register_buffer("threshold", torch.zeros(()))

    def cams(self, maps: Tensor, guide: Tensor) -> Tensor:
        """Refine the head's maps, and scale each to a maximum of 1."""
        refined = self.refiner(maps, guide).relu()
        return refined / (refined.amax((2, 3), keepdim=True) + EPS)

    def present(self, maps: Tensor) -> Tensor:
        """The classes with a positive score, but no fewer and no more than a training photo has."""
        scores = self.head.scores(maps)[0]
        ranks = (scores[None] > scores[:, None]).float().sum(1)
        return (ranks < self.counts[0]) | ((scores > 0) & (ranks < self.counts[1]))

    def forward(self, photo: Tensor) -> Tensor:
        features, guide = self.features(photo)
        return self.segment(features, guide, photo.shape[2:])

    def segment(self, features: Tensor, guide: Tensor, size: Sequence[int]) -> Tensor:
        """A score for the background and for each class. The highest wins; they are scaled to serve as logits."""
        maps = self.head(features)
        cams = self.cams(maps, guide) * self.present(maps).float()[:, None, None]
        scores = torch.cat([torch.zeros_like(cams[:, :1]), cams - self.threshold], dim=1)
        return F.interpolate(10 * scores, size, mode="bilinear", align_corners=True)


def load(path: str | Path, classes: int) -> Network:
    """Build the network of a checkpoint. `classes` counts the background."""
    state = torch.load(path, weights_only=True)
    network = Network(Features(size=int(state["features.size"])), classes - 1)
    network.load_state_dict(state)
    return network.eval().requires_grad_(False)
