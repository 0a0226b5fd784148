"""The second half of the training: a student learns the seeds' targets, and ISL and FSL shape its maps."""

from collections.abc import Callable
from typing import Any

import torch
import torch.nn.functional as F
from dino_features import as_maps
from dino_network import NEVER, Head
from dino_seeds import UNKNOWN, Photos
from torch import Tensor

PLACES = 32  # of each photo in an update
WHOLE = 2  # the photos of an update whose whole maps go to ISL and FSL
FEWEST_UPDATES = 20  # of an epoch


def loss_of(head: Head, photos: Photos, targets: Tensor, chosen: Tensor) -> Tensor:
    places = torch.randint(head.grid**2, (len(chosen), PLACES))
    logits, wanted = head.logits(photos.some(chosen, places)), targets[chosen[:, None], places].long()
    total = F.cross_entropy(logits.flatten(0, 1), wanted.flatten(), ignore_index=UNKNOWN, reduction="sum")
    return total / (wanted != UNKNOWN).sum().clamp(min=1)


def with_add_on(add_on: Callable[..., Any], loss: Tensor, head: Head, photos: Photos, chosen: Tensor) -> Tensor:
    """FSL sees only each photo's own classes. ISL sees all, so that it can also push the absent ones down."""
    whole = chosen[:WHOLE]
    maps = as_maps(head.logits(torch.stack([photos.patches(index) for index in whole.tolist()]).float()))
    labels, colours = photos.labels[whole], as_maps(photos.colours[whole])
    own = maps[:, 1:] + NEVER * (1 - labels[..., None, None])
    return add_on(maps[:, 1:], colours, labels, loss, background=maps[:, :1], fsl_logits=own).total
