"""The final networks of the bundled baselines, built from their checkouts for `export`.

Each takes one photo as 1 x 3 x H x W, RGB in 0..255, and returns logits at the same size.
"""

from __future__ import annotations

import re
import sys
from typing import Any, Callable, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..losses import IMAGENET_MEAN, IMAGENET_STD
from . import architectures
from .weights import named

USUAL_MEAN = tuple(255 * value for value in IMAGENET_MEAN)
USUAL_STD = tuple(255 * value for value in IMAGENET_STD)
CAFFE_MEAN = (122.675, 116.669, 104.008)  # red, green, blue


class Segmenter(nn.Module):
    """Puts a network between the normalisation that it was trained with and a resize of its logits."""

    mean: Tensor
    std: Tensor

    def __init__(
        self,
        network: nn.Module,
        mean: Sequence[float] = USUAL_MEAN,
        std: Sequence[float] = USUAL_STD,
        call: Callable[[Tensor], Tensor] | None = None,
    ) -> None:
        super().__init__()
        self.network, self.call = network, call or network.forward
        self.register_buffer("mean", torch.tensor(mean)[:, None, None])
        self.register_buffer("std", torch.tensor(std)[:, None, None])

    def forward(self, photo: Tensor) -> Tensor:
        logits = self.call((photo - self.mean) / self.std)
        return F.interpolate(logits, photo.shape[2:], mode="bilinear", align_corners=False)


def deeplab_v1(checkpoint: str, classes: int) -> nn.Module:
    network = architectures.deeplab_v1(classes)
    network.load_state_dict(torch.load(checkpoint, map_location="cpu"))
    return Segmenter(network)


def deeplab_v2(checkpoint: str, classes: int) -> nn.Module:
    network = named("libs.models:DeepLabV2_ResNet101_MSC")(n_classes=classes)
    network.load_state_dict(torch.load(checkpoint, map_location="cpu"))
    return Segmenter(network, mean=CAFFE_MEAN, std=(1.0, 1.0, 1.0), call=lambda rgb: network(rgb[:, [2, 1, 0]]))


def resnet38_seg(checkpoint: str, classes: int) -> nn.Module:
    sys.path.insert(0, "repo/seg")
    network = named("network.resnet38_seg:Net")(num_classes=classes)
    network.load_state_dict(torch.load(checkpoint, map_location="cpu"))
    return Segmenter(network)


def toco(checkpoint: str, classes: int) -> nn.Module:
    network = architectures.toco(classes)
    weights = torch.load(checkpoint, map_location="cpu")
    network.load_state_dict({re.sub(r"^module\.", "", name): value for name, value in weights.items()})
    return Segmenter(network, call=lambda photo: network(photo)[1])


def pspnet(checkpoint: str, classes: int) -> nn.Module:
    network = architectures.pspnet(classes)
    network.load_state_dict(torch.load(checkpoint, map_location="cpu")["state_dict"])
    return _PyramidSegmenter(network, call=lambda photo: network.decode_head(network.extract_feat(photo)))


class _PyramidSegmenter(Segmenter):
    def free_sizes(self) -> None:
        """Replace the two parts of the pyramid that a trace would fix to one size of photo."""
        network: Any = self.network
        for level in network.decode_head.psp_modules:
            level[0] = _AnySizePool(level[0].output_size)
        vars(sys.modules["mmseg.models.decode_heads.psp_head"])["resize"] = F.interpolate


class _AnySizePool(nn.Module):
    """Adaptive average pooling as two matrix products, which ONNX can express for any size."""

    def __init__(self, bins: int) -> None:
        super().__init__()
        self.bins = bins

    def forward(self, maps: Tensor) -> Tensor:
        return self._weights(maps.shape[2]) @ maps @ self._weights(maps.shape[3]).t()

    def _weights(self, length: int) -> Tensor:
        """Bin i has the pixels from floor(i * length / bins) up to ceil((i + 1) * length / bins)."""
        bins, pixels = torch.arange(self.bins)[:, None], torch.arange(length)[None]
        inside = (((pixels + 1) * self.bins > bins * length) & (pixels * self.bins < (bins + 1) * length)).float()
        return inside / inside.sum(1, keepdim=True)
