"""The mode `objects`: the network of network.py, with sharp outlines."""

from pathlib import Path

import torch
from features import Features, load_features, resize
from network import Network
from outlines import UNLIKELY, as_logits, colours_of, sharpened
from segmenter import Seen, Segmenter
from torch import Tensor

STEEPNESS = 20  # turns CAMs into logits
DISTANCES = (1, 3, 7, 12)  # of a pixel's neighbours, in sharpening


class Objects(Segmenter, Network):
    def __init__(self, size: int, classes: int) -> None:
        super().__init__(Features(size), classes)
        self.side = 8 * (self.features.side - 1) + 1

    def look(self, photo: Tensor) -> Seen:
        return [*self.features(photo), colours_of(photo, self.side)]

    def fits(self, extractor: dict[str, Tensor]) -> bool:
        return torch.equal(self.features.projection, extractor["projection"])

    def recall(self, file: Path, photo: Tensor) -> Seen:
        return [*load_features(file, self.features.side), colours_of(photo, self.side)]

    def predict(self, seen: Seen) -> Tensor:
        features, guide, colours = seen
        maps = self.head(features)
        # Only as many maps are sharpened as a photo can have classes.
        likeliest = self.head.scores(maps)[0].topk(max(int(self.counts[1]), 1)).indices
        is_present = self.present(maps).float()[likeliest, None, None]
        shares = self.shares(self.cams(maps[:, likeliest], guide), colours, is_present)
        places = (torch.arange(int(maps.shape[1]))[:, None] == likeliest).float()
        return with_background((places @ shares.flatten(2)).unflatten(2, (self.side, self.side)))

    def label(self, seen: Seen, classes: Tensor) -> tuple[Tensor, Tensor]:
        features, guide, colours = seen
        cams = self.cams(self.head(features)[:, classes], guide)
        return cams, with_background(self.shares(cams, colours, is_present=torch.ones(())))

    def shares(self, cams: Tensor, colours: Tensor, is_present: Tensor) -> Tensor:
        """The probability of each of these classes. The rest is the background's."""
        odds = (STEEPNESS * (resize(cams, self.side) - self.threshold)).exp() * is_present
        return sharpened(odds / (1 + odds.sum(1, keepdim=True)), colours, DISTANCES)


def with_background(shares: Tensor) -> Tensor:
    # The floor keeps rounding errors out of the logarithm.
    return as_logits(torch.cat([(1 - shares.sum(1, keepdim=True)).clamp(min=10 * UNLIKELY), shares], dim=1))
