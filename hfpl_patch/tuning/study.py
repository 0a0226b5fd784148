"""Optimises the Gaussian CAMs under FSL, and scores them."""

from dataclasses import dataclass

import cv2
import numpy as np
import torch

from hfpl_patch.core import limits
from hfpl_patch.losses import feature_similarity_loss
from hfpl_patch.scoring import metrics
from hfpl_patch.tuning.samples import Sample, gaussian_logits, shrink

PAPER_MU, PAPER_SIGMA = 2.5, 5.0


@dataclass(frozen=True)
class Method:
    size: int
    steps: int
    lr: float
    gating: str


@dataclass(frozen=True)
class Trial:
    mu: float
    sigma: float
    scores: dict[str, float]
    masks: list[np.ndarray]


def trial(samples: list[Sample], method: Method, mu: float, sigma: float) -> Trial:
    """J and F are means over the foreground classes, at the photos' own size."""
    masks = [_optimise(sample, method, mu, sigma) for sample in samples]
    pairs = [(mask, sample.truth, limits.CLASSES + 1) for mask, sample in zip(masks, samples, strict=True)]
    matrix, contours = (
        np.sum([count(*pair) for pair in pairs], 0) for count in (metrics.confusion, metrics.contour_counts)
    )
    summary = metrics.summary(matrix, contours)
    j, f = metrics.mean(summary["J_per_class"][1:]), summary["F"]
    return Trial(mu, sigma, {"J": j, "F": f, "J&F": (j + f) / 2}, masks)


def _optimise(sample: Sample, method: Method, mu: float, sigma: float) -> np.ndarray:
    photo = shrink(sample, method.size)
    image = torch.tensor(photo, dtype=torch.float32).permute(2, 0, 1)[None]
    logits = torch.tensor(gaussian_logits(sample, photo.shape[:2]), dtype=torch.float32)[None, None].requires_grad_()
    optimizer = torch.optim.Adam([logits], lr=method.lr)
    for _ in range(method.steps):
        optimizer.zero_grad()
        feature_similarity_loss(logits, image, torch.ones(1, 1), mu, sigma, "paper", gating=method.gating).backward()
        optimizer.step()
    full = cv2.resize(logits.detach().numpy()[0, 0], sample.truth.shape[::-1], interpolation=cv2.INTER_LINEAR)
    return (full > 0).astype(np.uint8) * np.uint8(sample.label)
