"""The importance sampling loss, and its blend with a classification loss."""

from __future__ import annotations

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from . import _inputs
from ._inputs import EPS

POSTERIORS = ("binomial", "multinomial")


def importance_sampling_loss(
    logits: Tensor,
    labels: Tensor,
    num_samples: int = 10,
    generator: torch.Generator | None = None,
    *,
    posterior: str = "binomial",
    background: Tensor | None = None,
    mask: Tensor | None = None,
    check_labels: bool = True,
) -> Tensor:
    """Binary cross-entropy between the image labels and pixels drawn from each class's posterior.

    For every image and class, pixels are drawn with replacement, with probability proportional to
    the posterior plus 1e-5. The result is the mean over images, classes and draws.

    Args:
        logits: N x C x H x W class scores, foreground classes only.
        labels: N x C, 1 where the class is in the image.
        num_samples: Draws per image and class.
        generator: Source of the draws, on any device. Default: the global one.
        posterior: "binomial" is a sigmoid per class. "multinomial" is a softmax over the classes
            and the background.
        background: N x 1 x H x W background logits for "multinomial". Default: zero.
        mask: N x H' x W', zero on padding, which is then never drawn.
        check_labels: Refuse labels outside 0..1. For labels on a GPU this waits for it once, so turn it off where
            `feature_similarity_loss` checks the same labels.

    Returns:
        A scalar in float32, or float64 for such logits. NaN if a logit is not finite.
    """
    _inputs.check_count("num_samples", num_samples)
    _inputs.check_choice("posterior", posterior, POSTERIORS)
    if check_labels and labels.numel():
        given = labels.detach().float()  # where they are: on the host, nothing waits
        _inputs.check_label_range(*torch.stack([given.min(), given.max()]).tolist())
    logits, labels = _inputs.logits_and_labels(logits, labels)
    _inputs.warn_if_pooled(logits)
    with _inputs.no_autocast(logits.device):
        log_odds = logits if posterior == "binomial" else _softmax_log_odds(logits, background)
        weights = torch.sigmoid(log_odds.detach()) + EPS
        valid = _inputs.valid_pixels(mask, logits)
        if valid is not None:
            weights = weights * valid
        drawn = log_odds.flatten(2).gather(2, _draw(weights.flatten(2), num_samples, generator))
        losses = F.binary_cross_entropy_with_logits(drawn, labels[..., None].expand_as(drawn), reduction="none")
        if valid is not None:
            losses = losses * valid.flatten(2).amax(2, keepdim=True)  # an image may be all padding
        return (losses / losses.numel()).sum() + _inputs.nan_unless_finite(logits)


def blend(classification_loss: Tensor, isl: Tensor, weight: float = 0.2, scale: float = 1.0) -> Tensor:
    """(1 - weight) x classification_loss + weight x scale x isl; `weight` is the paper's lambda."""
    if not 0 <= weight <= 1:
        raise ValueError(f"the ISL weight (lambda) must lie in 0..1; got {weight}")
    return (1 - weight) * classification_loss + (weight * scale) * isl


def _softmax_log_odds(logits: Tensor, background: Tensor | None) -> Tensor:
    """log(p / (1 - p)) of the foreground softmax, exact even where p rounds to 1."""
    scores = _inputs.with_background(logits, background)
    winner = torch.zeros_like(scores, dtype=torch.bool).scatter_(1, scores.argmax(1, keepdim=True), True)
    # A class that is not the winner has p <= 0.5, where log1p is accurate.
    log_p = F.log_softmax(scores, dim=1).masked_fill(winner, -1.0)
    rest = torch.logsumexp(scores.masked_fill(winner, float("-inf")), dim=1, keepdim=True)
    return torch.where(winner, scores - rest, log_p - torch.log1p(-log_p.exp()))[:, 1:]


def _draw(weights: Tensor, count: int, generator: torch.Generator | None) -> Tensor:
    """Sample indices along the last axis. Unlike torch.multinomial, this tolerates NaN."""
    cumulative = weights.cumsum(-1)
    device = weights.device if generator is None else generator.device
    uniform = _inputs.move(torch.rand(*weights.shape[:-1], count, generator=generator, device=device), weights)
    # 1 - uniform lies in (0, 1], so the search cannot stop on an entry of weight zero.
    targets = (1 - uniform) * cumulative[..., -1:]
    return torch.searchsorted(cumulative, targets).clamp_(max=weights.shape[-1] - 1)


class ImportanceSamplingLoss(nn.Module):
    """Holds the settings of `importance_sampling_loss`."""

    def __init__(
        self, num_samples: int = 10, generator: torch.Generator | None = None, *, posterior: str = "binomial"
    ) -> None:
        super().__init__()
        self.num_samples = num_samples
        self.generator = generator
        self.posterior = posterior

    def forward(
        self,
        logits: Tensor,
        labels: Tensor,
        *,
        background: Tensor | None = None,
        mask: Tensor | None = None,
        check_labels: bool = True,
    ) -> Tensor:
        return importance_sampling_loss(
            logits,
            labels,
            self.num_samples,
            self.generator,
            posterior=self.posterior,
            background=background,
            mask=mask,
            check_labels=check_labels,
        )
