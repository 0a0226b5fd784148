"""What the networks of all modes have in common."""

from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from features import resize
from torch import Tensor, nn

NEVER = -20.0  # the logit of a class that is ruled out
Seen = list[Tensor]  # what the backbone has made of one photo


class Segmenter(nn.Module):
    """Segments one photo of any size, given as 1 x 3 x H x W with RGB in 0..255."""

    threshold: Tensor  # of the background, if the mode has one

    def look(self, photo: Tensor) -> Seen:
        raise NotImplementedError

    def fits(self, extractor: dict[str, Tensor]) -> bool:
        """Whether the features that this extractor stored are this network's. One from another run may have others."""
        raise NotImplementedError

    def recall(self, file: Path, photo: Tensor) -> Seen:
        """Like `look`, from the stored features."""
        raise NotImplementedError

    def predict(self, seen: Seen) -> Tensor:
        """The logits of the background and of every class, on a square grid."""
        raise NotImplementedError

    def label(self, seen: Seen, classes: Tensor) -> tuple[Tensor, Tensor]:
        """For a photo that has just these classes: their CAMs, and the logits of the background and of them."""
        raise NotImplementedError

    def label_empty(self, seen: Seen) -> Tensor:
        """The logits for a photo that has no class."""
        return torch.zeros(1, 1, 2, 2)

    def forward(self, photo: Tensor) -> Tensor:
        return F.interpolate(self.predict(self.look(photo)), photo.shape[2:], mode="bilinear", align_corners=True)


def winners(logits: Tensor, size: tuple[int, int]) -> Tensor:
    """The index of the highest logit at each pixel of a photo of that size."""
    # Enlarging takes weighted means, so a class that lies below one other class everywhere cannot win.
    leader = logits[0].mean((1, 2)).argmax()
    contenders = (logits[0] >= logits[0, leader]).flatten(1).any(1).nonzero()[:, 0]
    return contenders[resize(logits[:, contenders], size)[0].max(0).indices]


def predicted_mask(model: Segmenter, seen: Seen, size: tuple[int, int]) -> np.ndarray:
    return winners(model.predict(seen), size).byte().numpy()


def labelled(model: Segmenter, seen: Seen, size: tuple[int, int], classes: Tensor) -> tuple[Tensor, np.ndarray]:
    """The CAMs and the pseudo-label of a photo that has these classes, counted from 0 without the background."""
    if len(classes) == 0:
        return torch.zeros(0, *size), winners(model.label_empty(seen), size).byte().numpy()
    cams, logits = model.label(seen, classes)
    ids = torch.cat([torch.zeros(1, dtype=torch.long), classes + 1])
    return resize(cams, size)[0], ids[winners(logits, size)].byte().numpy()


class Memory:
    """The features that were stored for the training photos. Those of others are computed."""

    def __init__(self, model: Segmenter, folder: Path, extractor: Path) -> None:
        self.model, self.folder = model, folder
        self.fits = model.fits(torch.load(extractor, weights_only=True))

    def of(self, name: str, photo: Tensor) -> Seen:
        file = self.folder / f"{name}.npy"
        return self.model.recall(file, photo) if self.fits and file.exists() else self.model.look(photo)
