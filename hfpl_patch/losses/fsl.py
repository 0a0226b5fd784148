"""The feature similarity loss: from logits to the maps that enter the sum over pixel pairs."""

from __future__ import annotations

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from . import _inputs
from ._inputs import EPS
from ._pairs import pair_loss
from .isl import POSTERIORS

RECIPES = ("authors", "paper")
GATINGS = ("max", "sigmoid", "raw")


def feature_similarity_loss(
    logits: Tensor,
    images: Tensor,
    labels: Tensor,
    mu: float = 2.5,
    sigma: float = 5.0,
    recipe: str = "authors",
    *,
    gating: str = "max",
    posterior: str = "binomial",
    upsample: int = 1,
    background: Tensor | None = None,
    mask: Tensor | None = None,
) -> Tensor:
    """Pull the maps of nearby pixels together where their colours agree, and apart where they differ.

    The loss is -1/(NHW) times the sum over ordered pixel pairs of w(i, j) f(i, j) |a_i - a_j|^2 / 2.
    w is a Gaussian of the distance; f is tanh(mu + logit(d)) of the mean absolute RGB difference d.
    Pairs more than 5 sigma apart are left out. The gradient flows to the logits only.

    Args:
        logits: N x C x H x W class scores, foreground classes only.
        images: N x 3 x H' x W' RGB in 0..1, on any device. Resized bilinearly with aligned corners;
            stray values, such as those of random erasing, are clamped.
        labels: N x C, 1 where the class is in the image. Absent classes are left out.
        mu: Colours count as similar below d = sigmoid(-mu).
        sigma: Width of the Gaussian, in pixels of the (upsampled) maps.
        recipe: "authors" follows their released code: max-normalisation also subtracts the minimum,
            and one minus the strongest class is added as a background map. "paper" follows the
            printed equations, which do neither.
        gating: What a is: "max" (max-normalised), "sigmoid", or "raw" scores (never a background map).
        posterior: "multinomial" makes a the softmax over the background and all classes, absent ones
            too; `recipe` and `gating` then have no say.
        upsample: Enlarge the logits by this factor first, bilinearly with aligned corners.
        background: N x 1 x H x W background logits for "multinomial". Default: zero.
        mask: N x H' x W', zero on padding. Padding enters no pair and no normalisation.

    Returns:
        A scalar in float32, or float64 for such logits. NaN if a logit is not finite.
    """
    _inputs.check_choice("recipe", recipe, RECIPES)
    _inputs.check_choice("gating", gating, GATINGS)
    _inputs.check_choice("posterior", posterior, POSTERIORS)
    _inputs.check_count("upsample", upsample)
    if not (abs(mu) <= 20 and 0 < sigma < math.inf):
        raise ValueError(f"mu must lie in -20..20 and sigma be positive; got mu={mu}, sigma={sigma}")
    logits, labels = _inputs.logits_and_labels(logits, labels)
    _inputs.warn_if_pooled(logits)
    size = (logits.shape[2] * upsample, logits.shape[3] * upsample)
    with _inputs.no_autocast(logits.device):
        colours = _inputs.move(fit_images(images, logits, size), logits)
        live = _inspect(colours, labels)
        valid = _inputs.valid_pixels(mask, colours)
        if posterior == "multinomial":
            maps = _inputs.resize(_inputs.with_background(logits, background), size).softmax(1)
        else:
            scores, present = _present_classes(logits, labels, live)
            maps = _gate(_inputs.resize(scores, size), gating, recipe, valid) * present
            if recipe == "authors" and gating != "raw":
                maps = torch.cat([1 - maps.max(1, keepdim=True).values, maps], dim=1)
        return pair_loss(maps, colours.clamp(0, 1), valid, mu, sigma) + _inputs.nan_unless_finite(logits)


def fit_images(images: Tensor, logits: Tensor, size: tuple[int, int]) -> Tensor:
    """Check the images and resize them where they are, so that only the small version travels."""
    n = logits.shape[0]
    if images.dim() != 4 or tuple(images.shape[:2]) != (n, 3) or images.numel() == 0:
        raise ValueError(f"images must have shape ({n}, 3, H, W); got {tuple(images.shape)}")
    if not images.is_floating_point():
        raise ValueError(f"images must be floating point RGB in 0..1; got {images.dtype}. Divide by 255.")
    return _inputs.resize(images.detach().to(torch.promote_types(logits.dtype, torch.float32)), size)


def _inspect(colours: Tensor, labels: Tensor) -> int:
    """Refuse images and labels that are plainly wrong; return the most classes in any one image.

    Everything that the host must know is fetched together: this is the only synchronisation.
    """
    stray = ((colours - 0.5).abs() > 0.6).to(colours.dtype).mean()
    most = (labels != 0).sum(1).max().to(colours.dtype)
    facts = torch.stack([colours.min(), colours.max(), stray, labels.min(), labels.max(), most])
    low, high, share, lowest_label, highest_label, live = facts.tolist()
    if share > 0.1 or max(-low, high) > 4:
        raise ValueError(
            f"images must be RGB in 0..1; got values from {low:.3g} to {high:.3g}. "
            "Undo the normalisation, or give AddOn the mean and std."
        )
    _inputs.check_label_range(lowest_label, highest_label)
    return max(int(live), 1)


def _present_classes(logits: Tensor, labels: Tensor, live: int) -> tuple[Tensor, Tensor]:
    """Keep `live` channels of each image, the present classes among them, and their labels."""
    present, classes = labels.topk(live, dim=1)
    images = torch.arange(logits.shape[0], device=logits.device)[:, None]
    return logits[images, classes], present[..., None, None]


def _gate(scores: Tensor, gating: str, recipe: str, valid: Tensor | None) -> Tensor:
    if gating == "raw":
        return scores
    if gating == "sigmoid":
        return torch.sigmoid(scores)
    active = F.relu(scores) if valid is None else F.relu(scores) * valid
    high = active.flatten(2).max(2).values[..., None, None]
    if recipe == "paper":
        return active / (high + EPS)
    floor = active if valid is None else torch.where(valid > 0, active, high)
    low = floor.flatten(2).min(2).values[..., None, None]
    return F.relu(active - low - EPS) / (high - low + EPS)


class FeatureSimilarityLoss(nn.Module):
    """Holds the settings of `feature_similarity_loss`."""

    def __init__(
        self,
        mu: float = 2.5,
        sigma: float = 5.0,
        recipe: str = "authors",
        *,
        gating: str = "max",
        posterior: str = "binomial",
        upsample: int = 1,
    ) -> None:
        super().__init__()
        self.mu = mu
        self.sigma = sigma
        self.recipe = recipe
        self.gating = gating
        self.posterior = posterior
        self.upsample = upsample

    def forward(
        self,
        logits: Tensor,
        images: Tensor,
        labels: Tensor,
        *,
        background: Tensor | None = None,
        mask: Tensor | None = None,
    ) -> Tensor:
        return feature_similarity_loss(
            logits,
            images,
            labels,
            self.mu,
            self.sigma,
            self.recipe,
            gating=self.gating,
            posterior=self.posterior,
            upsample=self.upsample,
            background=background,
            mask=mask,
        )
