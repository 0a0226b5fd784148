"""What the frozen backbone makes of a photo: coarse features that tell classes, and a finer guide that tells edges."""

import threading
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from backbone import TOP, Backbone
from PIL import Image
from torch import Tensor, nn

CHANNELS = 256  # the principal components that are kept of the top features
GUIDE_STAGES = (1, 2, 4)
GUIDE = 3 + 24 + 40 + 112  # RGB and those stages
LOADING = threading.Lock()  # numpy parses a header with `ast`, which two threads must not do at once in Python 3.11


def read_photo(path: Path) -> Tensor:
    """1 x 3 x H x W, RGB in 0..255."""
    with Image.open(path) as image:
        return torch.from_numpy(np.array(image.convert("RGB"))).permute(2, 0, 1)[None].float()


def save_features(path: Path, features: Tensor, guide: Tensor) -> None:
    np.save(path, torch.cat([features.flatten(), guide.flatten()]).half().numpy())


def load_features(path: Path, side: int) -> tuple[Tensor, Tensor]:
    with LOADING:
        stored = np.load(path)
    values, count = torch.from_numpy(stored).float(), CHANNELS * side**2
    return values[:count].view(1, CHANNELS, side, side), values[count:].view(1, GUIDE, 2 * side - 1, 2 * side - 1)


def resize(maps: Tensor, size: int | tuple[int, int]) -> Tensor:
    return F.interpolate(maps, size, mode="bilinear", align_corners=True)


def blurred(maps: Tensor, width: int) -> Tensor:
    return F.avg_pool2d(maps, width, stride=1, padding=width // 2, count_include_pad=False)


def coarse_side(size: int) -> int:
    return round(size / 16) + 1


class Features(nn.Module):
    """Looks at a photo twice: at about `size` pixels, and mirrored at twice that."""

    mean: Tensor
    projection: Tensor
    guide_mean: Tensor
    guide_std: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.backbone = Backbone()
        self.side = coarse_side(size)
        self.register_buffer("size", torch.tensor(size))
        self.register_buffer("mean", torch.zeros(1, TOP, 1, 1))
        self.register_buffer("projection", torch.zeros(CHANNELS, TOP, 1, 1))
        self.register_buffer("guide_mean", torch.zeros(1, GUIDE, 1, 1))
        self.register_buffer("guide_std", torch.ones(1, GUIDE, 1, 1))

    def raw(self, photo: Tensor) -> tuple[Tensor, Tensor]:
        """The top features at `side`, and the guide at twice that less one, so that the two grids line up."""
        large = resize(photo, 32 * (self.side - 1) + 1)
        small = F.avg_pool2d(large, 3, stride=2, padding=1, count_include_pad=False)
        stages = self.backbone(small, is_dilated=True)
        top = (stages[-1] + self.backbone(large.flip(3), is_dilated=False)[-1].flip(3)) / 2
        parts = [blurred(small / 255, 5), *(stages[index] for index in GUIDE_STAGES)]
        return top, torch.cat([resize(part, 2 * self.side - 1) for part in parts], dim=1)

    def fit(self, sample: list[tuple[Tensor, Tensor]]) -> None:
        """Find the principal components and the guide's scales in the raw features of some photos."""
        mean = torch.stack([top.float().mean((0, 2, 3)) for top, _ in sample]).mean(0)
        covariance = torch.zeros(TOP, TOP)
        for top, _ in sample:
            centred = top[0].float().flatten(1) - mean[:, None]
            covariance += centred @ centred.T / (centred.shape[1] * len(sample))
        variances, directions = torch.linalg.eigh(covariance)
        self.mean[0, :, 0, 0] = mean
        self.projection[:, :, 0, 0] = directions[:, -CHANNELS:].T / variances[-CHANNELS:].mean().clamp(min=1e-8).sqrt()
        self.guide_mean[:] = torch.stack([guide.float().mean((2, 3), keepdim=True) for _, guide in sample]).mean(0)
        squares = [(guide - self.guide_mean).square().mean((2, 3), keepdim=True) for _, guide in sample]
        self.guide_std[:] = torch.stack(squares).mean(0).sqrt() + 1e-4
        self.guide_mean[:, :3], self.guide_std[:, :3] = 0, 1  # the colours stay in 0..1, as FSL takes them

    def reduced(self, top: Tensor, guide: Tensor) -> tuple[Tensor, Tensor]:
        return F.conv2d(top - self.mean, self.projection), (guide - self.guide_mean) / self.guide_std

    def forward(self, photo: Tensor) -> tuple[Tensor, Tensor]:
        return self.reduced(*self.raw(photo))


class Stored:
    """The features that extract.py has stored, for the photos that it saw. Those of others are computed."""

    def __init__(self, features: Features, folder: Path, extractor: Path) -> None:
        self.features, self.folder = features, folder
        # A classifier from another run has principal components of its own, which the stored features do not fit.
        self.fits = torch.equal(features.projection, torch.load(extractor, weights_only=True)["projection"])

    def of(self, name: str, photo: Tensor) -> tuple[Tensor, Tensor]:
        if self.fits and (self.folder / f"{name}.npy").exists():
            return load_features(self.folder / f"{name}.npy", self.features.side)
        return self.features(photo)
