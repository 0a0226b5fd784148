"""The features of `spots` and `regions`: colours, and the backbone's early stages, which still tell where things are.

Each is an array of rows x columns x channels. The five lie on three grids, whose corners line up.
"""

from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from backbone import STAGES, Backbone
from features import LOADING, coarse_side, resize
from segmenter import Seen, Segmenter
from torch import Tensor, nn

BLURS = (5, 13, 33)  # the widths of the surroundings with which a pixel's colour is compared
CHANNELS = (3 + 3 * len(BLURS), *(channels for *_, channels in STAGES[1:5]))
STRIDES = (4, 4, 8, 16, 16)
FINE, DEEP = slice(0, 2), slice(2, 5)


def box(side: int, width: int) -> Tensor:
    """The matrix with which `blurred` takes the mean of a square."""
    line = torch.arange(side)
    near = ((line[:, None] - line).abs() <= width // 2).float()
    return near / near.sum(1, keepdim=True)


def blurred(maps: Tensor, matrix: Tensor) -> Tensor:
    return matrix @ maps @ matrix.T


def rgb_of(features: Tensor) -> Tensor:
    """N x 3 x H x W in 0..1, from N x H x W x channels that start with the colours."""
    return (features[..., :3] / 4 + 0.5).permute(0, 3, 1, 2)


class Stages(nn.Module):
    """Looks at a photo once, at about twice `size` pixels."""

    size: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.backbone = Backbone()
        self.pixels = 32 * (coarse_side(size) - 1) + 1
        self.sides = [(self.pixels - 1) // stride + 1 for stride in STRIDES]
        self.boxes = [box(self.sides[0], width) for width in BLURS]
        self.register_buffer("size", torch.tensor(size))

    def drop_late_stages(self) -> None:
        """Call this once the published weights are loaded, or before loading a checkpoint."""
        del self.backbone.blocks[sum(count for count, *_ in STAGES[:5]) :]
        del self.backbone.top

    def forward(self, photo: Tensor) -> Seen:
        large = resize(photo, self.pixels)
        rgb = F.avg_pool2d(large, 5, stride=4, padding=2, count_include_pad=False) / 255
        outputs = [torch.cat([4 * (rgb - 0.5), *(16 * (rgb - blurred(rgb, matrix)) for matrix in self.boxes)], dim=1)]
        x = ((large - 127) / 128).contiguous(memory_format=torch.channels_last)
        x, blocks = F.relu6(self.backbone.stem(x, stride=2), inplace=True), iter(self.backbone.blocks)
        for stage, (count, stride, _, _) in enumerate(STAGES[:5]):
            x = next(blocks)(x, stride, 1)
            for _ in range(count - 1):
                x = x + next(blocks)(x, 1, 1)
            if stage > 0:
                outputs.append(x)
        return [output.permute(0, 2, 3, 1) for output in outputs]

    def save(self, file: Path, seen: Seen) -> None:
        np.save(file, torch.cat([part.half().flatten() for part in seen]).numpy())

    def load(self, file: Path) -> Seen:
        with LOADING:
            stored = torch.from_numpy(np.load(file))
        shapes = [(1, side, side, channels) for side, channels in zip(self.sides, CHANNELS, strict=True)]
        parts = stored.split([int(np.prod(shape)) for shape in shapes])
        return [part.view(shape) for part, shape in zip(parts, shapes, strict=True)]

    def coarse(self, seen: Seen) -> Tensor:
        """All channels, at the places of the coarsest grid."""
        steps = [STRIDES[-1] // stride for stride in STRIDES]
        return torch.cat([part[:, ::step, ::step] for part, step in zip(seen, steps, strict=True)], dim=3)


class OnStages(Segmenter):
    """A network that takes these features, each channel standardised."""

    mean: Tensor
    std: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.features = Stages(size)
        self.features.drop_late_stages()
        self.register_buffer("mean", torch.zeros(sum(CHANNELS)))
        self.register_buffer("std", torch.ones(sum(CHANNELS)))

    def fit_scales(self, cells: Tensor) -> None:
        """Take them from a sample of cells x channels. The colours keep theirs."""
        colours = CHANNELS[0]
        self.mean[colours:], self.std[colours:] = cells[:, colours:].mean(0), cells[:, colours:].std(0) + 1e-3

    def standardised(self, seen: Seen) -> Seen:
        scales = zip(self.mean.split(list(CHANNELS)), self.std.split(list(CHANNELS)), strict=True)
        return [(part.float() - mean) / std for part, (mean, std) in zip(seen, scales, strict=True)]

    def look(self, photo: Tensor) -> Seen:
        return self.standardised(self.features(photo))

    def fits(self, extractor: dict[str, Tensor]) -> bool:
        return torch.equal(self.features.size, extractor["size"])

    def recall(self, file: Path, photo: Tensor) -> Seen:
        return self.standardised(self.features.load(file))


class PixelNetwork(nn.Module):
    """Judges each pixel on its own, with two hidden layers."""

    def __init__(self, channels: tuple[int, ...], width: int, outputs: int) -> None:
        super().__init__()
        self.channels, self.first = list(channels), nn.Linear(sum(channels), width)
        self.rest = nn.Sequential(nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, outputs))

    def forward(self, pixels: Tensor) -> Tensor:
        return self.rest(self.first(pixels))

    def maps(self, parts: Seen) -> Tensor:
        """1 x outputs x H x W on the finest of the parts' grids. Each is projected first, and enlarged afterwards."""
        weights = self.first.weight.split(self.channels, dim=1)
        hidden = F.linear(parts[-1], weights[-1], self.first.bias)
        for part, weight in zip(parts[-2::-1], weights[-2::-1], strict=True):
            if int(part.shape[1]) != int(hidden.shape[1]):
                hidden = resize(hidden.permute(0, 3, 1, 2), int(part.shape[1])).permute(0, 2, 3, 1)
            hidden = hidden + F.linear(part, weight)
        return self.rest(hidden).permute(0, 3, 1, 2)
