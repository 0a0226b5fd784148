"""From a photo and its stored features to its CAMs and its mask."""

from pathlib import Path

import dino_features
import numpy as np
import torch
import torch.nn.functional as F
from dino_features import Features, as_maps, square_of
from dino_network import Head, Network
from features import read_photo
from torch import Tensor


class Photo:
    def __init__(self, head: Head, file: Path, raw: Features) -> None:
        pixels = read_photo(file)
        self.head, self.size = head, (pixels.shape[2], pixels.shape[3])
        self.square, self.seen = square_of(pixels, head.grid), head.standardised(raw)

    @classmethod
    def stored(cls, network: Network, file: Path, features: Path) -> "Photo":
        """Features that are missing, or are of another size than the network's, are computed."""
        raw = dino_features.load(features) if features.exists() else None
        if raw is None or len(raw.patches) != network.head.grid**2:
            raw = dino_features.extracted(network.vit, square_of(read_photo(file), network.head.grid))
        return cls(network.head, file, raw)

    def classes(self, labels: Tensor | None) -> tuple[Tensor, Tensor]:
        """The ids that it may show, and their logits at each patch. Without a background it must show something."""
        if labels is None or not (labels.any() or self.head.recipe.has_background):
            return self.head.likeliest(self.seen)
        return self.head.given(self.seen, labels.nonzero()[:, 0])

    def mask(self, labels: Tensor | None = None) -> np.ndarray:
        """Its pseudo-label; or without `labels`, its prediction."""
        ids, logits = self.classes(labels)
        if len(ids) == 1:
            return np.zeros(self.size, np.uint8)
        fine = F.interpolate(self.head.fine(self.seen, self.square, ids, logits), self.size, mode="bilinear")
        return ids[fine[0].max(0).indices].byte().numpy()

    def cams(self, labels: Tensor) -> dict[int, np.ndarray]:
        """The student's probability of each of its classes, before any sharpening."""
        ids, logits = self.head.given(self.seen, labels.nonzero()[:, 0])
        maps = F.interpolate(as_maps(logits.softmax(1)[None]), self.size, mode="bilinear")[0, 1:]
        return dict(zip((ids[1:] - 1).tolist(), maps.to(torch.half).numpy(), strict=True))
