"""The first half of the training: a linear CAM from the photos' labels, and from it a target for each patch."""

from collections.abc import Callable
from pathlib import Path

import dino_features
import torch
import torch.nn.functional as F
import training
from dino_features import Features
from dino_network import Head
from torch import Tensor

UNKNOWN = 255  # the target of a patch that is left to the student
KEPT = 500  # photos whose patches stay in memory, 0.8 MB each
BATCH, FEWEST_UPDATES, EPOCHS, LR, DECAY = 32, 150, 5, 3e-3, 0.1  # of the CAM
SHARPNESS = 10  # turns the cosine of two patches into a logit


class Photos:
    """The standardised features of the training photos, which stream from disk. Fits the head's scales to them."""

    def __init__(self, head: Head, files: list[Path], labels: Tensor) -> None:
        self.head, self.files, self.labels = head, files, labels
        small = [[part.float() for part in (f.token, f.attention, f.colours)] for f in map(dino_features.load, files)]
        tokens, self.attention, self.colours = map(torch.stack, zip(*small, strict=True))
        head.token_mean[:], head.token_std[:] = tokens.mean(0), tokens.std(0, correction=0) + 1e-3
        self.tokens = (tokens - head.token_mean) / head.token_std
        head.least[()], head.most[()] = labels.sum(1).aminmax()
        self._fit_patch_scales()
        self.patches: Callable[[int], Tensor] = training.Remembered(self._patches, min(len(files), KEPT))

    def _fit_patch_scales(self) -> None:
        """A place's mean comes from the photos of nothing, if there are any."""
        head, every = self.head, range(0, len(self.files), len(self.files) // KEPT + 1)
        empty = (self.labels.sum(1) == 0).nonzero()[:KEPT, 0].tolist()
        usual = empty if head.recipe.by_place and empty else every
        mean = torch.zeros(head.grid**2, len(head.patch_std))
        for index in usual:
            mean += self._raw(index).patches / len(usual)
        head.patch_mean[:] = mean if head.recipe.by_place else mean.mean(0)
        spaced = [self._raw(index).patches[::17] - head.patch_mean[::17] for index in every]
        head.patch_std[:] = torch.cat(spaced).std(0) + 1e-3

    def _raw(self, index: int) -> Features:
        return dino_features.load(self.files[index])

    def _patches(self, index: int) -> Tensor:
        return self.head.standardised(self._raw(index)).patches.half()

    def some(self, photos: Tensor, places: Tensor) -> Tensor:
        """photos x places x features. `places` has a row for each photo."""
        rows = zip(photos.tolist(), places, strict=True)
        return torch.stack([self.patches(index).index_select(0, own) for index, own in rows]).float()


def train_cam(head: Head, photos: Photos) -> None:
    labels = torch.cat([photos.labels, photos.labels.amax(1, keepdim=True)], dim=1)
    for layer in (head.cam, head.of_token):
        layer.weight.data.zero_()
        layer.bias.data[:] = labels.mean(0).clamp(0.02, 0.5).logit()
    groups = [
        {"params": [head.cam.weight, head.of_token.weight], "weight_decay": DECAY},
        {"params": [head.cam.bias, head.of_token.bias], "weight_decay": 0},
    ]
    size = min(BATCH, len(labels))
    updates = max(FEWEST_UPDATES, EPOCHS * len(labels) // size)
    optimizer = torch.optim.AdamW(groups, LR)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, updates)
    for batch in training.batches(len(labels), size, updates):
        places = torch.randperm(head.grid**2)[: head.recipe.sample].expand(size, -1)
        scores = head.scores(photos.some(batch, places), photos.tokens[batch])
        loss = F.binary_cross_entropy_with_logits(scores, labels[batch].expand_as(scores))
        training.descend(loss, optimizer, schedule)


@torch.no_grad()
def targets_of(head: Head, photos: Photos, index: int) -> Tensor:
    """The class id of each patch of a training photo, or UNKNOWN."""
    recipe, classes = head.recipe, photos.labels[index].nonzero()[:, 0]
    if len(classes) == 0:
        return torch.full((head.grid**2,), 0 if recipe.has_background else UNKNOWN, dtype=torch.uint8)
    patches, attention = photos.patches(index).float(), photos.attention[index]
    cams = (patches @ head.cam.weight[[*classes.tolist(), -1]].T).relu()
    maps = torch.cat([attention.clamp(max=attention.quantile(recipe.clip)), cams], dim=1)
    maps, unit = maps / (maps.amax(0) + 1e-9), F.normalize(patches, dim=1)
    affinity = (SHARPNESS * unit @ unit.T).softmax(1)
    for _ in range(recipe.walks):
        maps = affinity @ maps
    maps = maps / (maps.amax(0) + 1e-9)
    maps = (recipe.floor + maps[:, 1:]) * maps[:, :1] ** recipe.focus
    maps = (maps - maps.amin(0)) / (maps.amax(0) - maps.amin(0) + 1e-9)
    strength, winner = maps[:, :-1].max(1)
    strength = maps[:, -1] if recipe.any_class else strength
    unsure = torch.where(strength < recipe.low, 0, UNKNOWN)
    return torch.where(strength > recipe.high, 1 + classes[winner], unsure).byte()
