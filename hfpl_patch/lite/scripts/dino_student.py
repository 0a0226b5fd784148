"""The second half of the training: a student learns the seeds' targets, and ISL and FSL shape its maps."""

import hfpl.hooks
import torch
import torch.nn.functional as F
import training
from dino_features import as_maps
from dino_network import NEVER, Head
from dino_seeds import UNKNOWN, Photos
from torch import Tensor

PLACES = 32  # of each photo in an update
WHOLE = 2  # the photos of an update whose whole maps go to ISL and FSL
FEWEST_UPDATES = 20  # of an epoch


def train(
    head: Head, photos: Photos, targets: Tensor, *, epochs: int, batch: int, lr: float, decay: float, warm_up: int
) -> None:
    """The losses join after `warm_up` epochs."""
    updates = max(len(targets) // batch, FEWEST_UPDATES)
    optimizer, schedule = training.optimised(head.student, epochs * updates, lr, decay)
    resume = hfpl.hooks.Resume(head, optimizer, schedule)
    for epoch in range(epochs):
        if resume.skip():
            continue  # an earlier attempt has trained this part
        for chosen in training.batches(len(targets), batch, updates):
            places = torch.randint(head.grid**2, (batch, PLACES))
            logits, wanted = head.logits(photos.some(chosen, places)), targets[chosen[:, None], places].long()
            total = F.cross_entropy(logits.flatten(0, 1), wanted.flatten(), ignore_index=UNKNOWN, reduction="sum")
            loss = total / (wanted != UNKNOWN).sum().clamp(min=1)
            if epoch >= min(warm_up, epochs - 1):
                loss = _with_add_on(loss, head, photos, chosen[:WHOLE])
            training.descend(loss, optimizer, schedule)
        print(f"[{epoch + 1}/{epochs}] loss {loss.item():.4f}")
    resume.finish()


def _with_add_on(loss: Tensor, head: Head, photos: Photos, chosen: Tensor) -> Tensor:
    """FSL sees only each photo's own classes. ISL sees all, so that it can also push the absent ones down."""
    maps = as_maps(head.logits(torch.stack([photos.patches(index) for index in chosen.tolist()]).float()))
    labels, add_on = photos.labels[chosen], hfpl.hooks.add_on(posterior="multinomial", sigma=2.0, mean=None, std=None)
    own = maps[:, 1:] + NEVER * (1 - labels[..., None, None])
    colours = as_maps(photos.colours[chosen])
    return add_on(maps[:, 1:], colours, labels, loss, background=maps[:, :1], fsl_logits=own).total
