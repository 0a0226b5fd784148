"""What the trainings of `spots` and `regions` share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from segmenter import Seen
from stages import OnStages
from torch import Tensor, nn

SAMPLE = 100  # photos from which statistics are taken
KEPT = 500  # photos whose coarse features stay in memory, 0.7 MB each
NOISE = 0.5  # added to the standardised features
BEST_PART = 0.1  # of a photo's cells: each of its classes must have so many


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--features", type=Path)
    parser.add_argument("--extractor")
    parser.add_argument("--ids", type=Path)
    parser.add_argument("--labels")
    parser.add_argument("--epochs", type=int)
    parser.add_argument("--batch", type=int)
    parser.add_argument("--lr", type=float)
    parser.add_argument("--decay", type=float)
    parser.add_argument("--optimizer", choices=["adamw", "sgd"])
    return parser.parse_args()


def read_labels(ids: Path, labels: str) -> tuple[list[str], Tensor]:
    names, by_name = ids.read_text().split(), np.load(labels, allow_pickle=True).item()
    return names, torch.from_numpy(np.stack([by_name[name] for name in names])).float()


def some_of(indices: Tensor, count: int) -> list[int]:
    return indices[torch.randperm(len(indices))[:count]].tolist()


class Remembered:
    """Makes a tensor for a photo, and keeps those of the first `count` photos.

    They lie in one block. Scattered among the large tensors that come and go, they would double the process's memory.
    """

    def __init__(self, make: Callable[[int], Tensor], count: int) -> None:
        first = make(0)
        self.make, self.made = make, {0}
        self.block = first.new_empty(count, *first.shape)
        self.block[0] = first

    def __call__(self, index: int) -> Tensor:
        if index >= len(self.block):
            return self.make(index)
        if index not in self.made:
            self.block[index] = self.make(index)
            self.made.add(index)
        return self.block[index]


class Photos:
    """The stored features of the training photos, which stream from disk. Fits the model's scales to them."""

    def __init__(self, model: OnStages, folder: Path, names: list[str]) -> None:
        self.model, self.files = model, [folder / f"{name}.npy" for name in names]
        sample = [self._raw_cells(index)[:, ::2, ::2] for index in some_of(torch.arange(len(names)), SAMPLE)]
        model.fit_scales(torch.cat(sample).flatten(0, 2).float())
        self.cells = Remembered(self._cells, min(len(names), KEPT))

    def _raw_cells(self, index: int) -> Tensor:
        return self.model.features.coarse(self.model.features.load(self.files[index]))

    def _cells(self, index: int) -> Tensor:
        """1 x rows x columns x channels, on the coarse grid."""
        return ((self._raw_cells(index) - self.model.mean) / self.model.std).half()

    def whole(self, index: int) -> Seen:
        return self.model.standardised(self.model.features.load(self.files[index]))


class Noise:
    """Adds noise from a random place in one long row of it, which is much quicker than drawing it anew."""

    def __init__(self, most: int) -> None:
        self.row = NOISE * torch.randn(2 * most)

    def __call__(self, features: Tensor) -> Tensor:
        start = int(torch.randint(len(self.row) - features.numel(), ()))
        return features + self.row[start : start + features.numel()].view(features.shape)


def batches(photos: int, size: int, steps: int) -> tuple[Tensor, ...]:
    """Those of one epoch. A small dataset is gone through several times."""
    order = torch.cat([torch.randperm(photos) for _ in range(math.ceil(steps * size / photos))])
    return order.split(size)[:steps]


def optimised(
    network: nn.Module, steps: int, lr: float, decay: float, kind: str = "adamw"
) -> tuple[torch.optim.Optimizer, torch.optim.lr_scheduler.LRScheduler]:
    optimizer: torch.optim.Optimizer = torch.optim.AdamW(network.parameters(), lr, weight_decay=decay)
    if kind == "sgd":
        optimizer = torch.optim.SGD(network.parameters(), lr, momentum=0.9, weight_decay=decay)
    return optimizer, torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)


def descend(loss: Tensor, optimizer: torch.optim.Optimizer, schedule: torch.optim.lr_scheduler.LRScheduler) -> None:
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    schedule.step()


def stray_loss(log_shares: Tensor, labels: Tensor) -> Tensor:
    """Every cell has one of its photo's classes. `log_shares` is photos x classes x cells."""
    return -log_shares.masked_fill(labels[..., None] == 0, -math.inf).logsumexp(1).mean()


def missing_loss(log_shares: Tensor, labels: Tensor) -> Tensor:
    """Each of a photo's classes has some of its cells."""
    best = log_shares.topk(max(int(BEST_PART * log_shares.shape[2]), 1)).values.mean(2)
    return -(best * labels).sum() / labels.sum()
