"""Trains the outliner on a few true masks. Their void pixels are ignored, so a few strokes will do."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as F
import training
from dino_masks import Photo
from dino_network import NEVER, Head
from dino_outliner import AXES, Outliner
from torch import Tensor

VOID = 255
UPDATES, BATCH, LR, DECAY, NOISE = 400, 2048, 1e-2, 0.1, 0.1
OTHERS = 24  # photos without a mask, on which the outliner is held near what the network says without it
SHIFT = 1.5  # of the logits, at most, to match the masks' area
PIXELS = 600_000  # of the masks, at most


@dataclass
class Example:
    photo: Photo
    labels: Tensor  # of the whole photo
    mask: np.ndarray | None = None


def labels_with(labels: Tensor, mask: np.ndarray) -> Tensor:
    """A mask may show a class that its photo's labels lack."""
    shown = [int(label) - 1 for label in np.unique(mask) if label not in (0, VOID)]
    return labels.index_fill(0, torch.tensor(shown, dtype=torch.long), 1)


def merged(mask: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The pseudo-label of a corrected photo. Between mere strokes, the network fills in the rest."""
    return np.where(mask == VOID, predicted, mask) if np.mean(mask == VOID) > 0.5 else mask


def fit(head: Head, corrected: Iterable[Example], count: int, others: list[Example]) -> None:
    """Give the head an outliner. `corrected` yields `count` examples with masks."""
    head.outliner = None
    outliner = Outliner(head.recipe.has_background, head.grid, int(head.cam.out_features))
    with torch.no_grad():
        patches = torch.cat([example.photo.seen.patches[::3] for example in others])
        axes = torch.linalg.eigh(patches.T.cov()).eigenvectors[:, -AXES:]
        outliner.axes[:] = axes / (2 * (patches @ axes).std(0) + 1e-6)
        true = _joined(_pixels(head, outliner, example, PIXELS // count) for example in corrected)
        plain = _joined(_pixels(head, outliner, example, PIXELS // 4 // len(others)) for example in others)
    optimizer, schedule = training.optimised(outliner, UPDATES, LR, DECAY)
    for _ in range(UPDATES):
        loss = _loss(outliner, true, BATCH) + head.recipe.anchor * _loss(outliner, plain, BATCH // 2)
        training.descend(loss, optimizer, schedule)
    head.outliner = outliner.requires_grad_(False)
    if head.recipe.has_background:
        _match_the_area(outliner, *true)


def _match_the_area(outliner: Outliner, logits: Tensor, cues: Tensor, wanted: Tensor) -> None:
    """Thin things are rarely the likelier class, and would come out too small. So fit the threshold to the masks."""
    corrected, count = outliner.corrected(logits, cues, torch.arange(logits.shape[1])), int(wanted.count_nonzero())
    if 0 < count < len(wanted):
        margins = corrected[:, 1:].amax(1) - corrected[:, 0]
        outliner.layers[-1].bias -= margins.kthvalue(len(wanted) - count).values.clamp(-SHIFT, SHIFT)


def _pixels(head: Head, outliner: Outliner, example: Example, most: int) -> tuple[Tensor, Tensor, Tensor]:
    """For some of a photo's fine pixels: the logits of all classes, the cues, and the class to learn."""
    photo = example.photo
    ids, logits = photo.classes(example.labels)
    if len(ids) == 1:  # a photo of nothing teaches what only looks like a class
        ids, logits = photo.classes(None)
    own, cues = outliner.cues(head.sharp(logits, head.colours(photo.square)), photo.seen.patches, photo.square)
    every = torch.full((len(own), int(head.cam.out_features)), NEVER).index_copy(1, ids, own)
    wanted = every.argmax(1) * bool(example.labels.any() or not head.recipe.has_background)
    if example.mask is not None:
        mask = torch.from_numpy(example.mask.copy())[None, None]
        wanted = F.interpolate(mask, (outliner.side, outliner.side), mode="nearest-exact").flatten().long()
    is_known = (wanted != VOID) & ((wanted > 0) | head.recipe.has_background)
    known = is_known.nonzero()[:, 0]
    chosen = known[torch.randperm(len(known))[:most]]
    return every[chosen], cues[chosen], wanted[chosen]


def _joined(parts: Iterable[tuple[Tensor, Tensor, Tensor]]) -> list[Tensor]:
    joined = [torch.cat(column) for column in zip(*parts, strict=True)]
    if not len(joined[0]):
        raise SystemExit("The corrections have no pixel to learn from. Draw wider strokes, with the photos' classes.")
    return joined


def _loss(outliner: Outliner, pixels: list[Tensor], count: int) -> Tensor:
    chosen = torch.randint(len(pixels[0]), (count,))
    logits, cues, wanted = (part[chosen] for part in pixels)
    ids = torch.arange(logits.shape[1])
    return F.cross_entropy(outliner.corrected(logits, cues + NOISE * torch.randn_like(cues), ids), wanted)
