"""Both losses as one object to add to a training loop."""

from __future__ import annotations

from typing import NamedTuple, Sequence

import torch
from torch import Tensor, nn

from . import _inputs
from .fsl import FeatureSimilarityLoss, fit_images
from .isl import ImportanceSamplingLoss, blend

IMAGENET_MEAN = (0.485, 0.456, 0.406)
IMAGENET_STD = (0.229, 0.224, 0.225)
LOSSES = ("none", "isl", "fsl", "both")


class LossParts(NamedTuple):
    """total = classification + similarity. `isl` and `fsl` are unweighted, and zero when off."""

    total: Tensor
    classification: Tensor
    similarity: Tensor
    isl: Tensor
    fsl: Tensor


class AddOn(nn.Module):
    """(1 - lambda) x classification loss + lambda x isl_scale x ISL + fsl_scale x FSL.

    Without ISL the classification loss keeps its full weight.

    Args:
        losses: "none", "isl", "fsl" or "both".
        isl_weight: The paper's lambda.
        isl_scale, fsl_scale: Extra factors; the paper uses 0.1 under AdamW or a high learning rate.
        mean, std: The normalisation of the images, which is undone. Omit both for RGB in 0..1.
        The others: see `importance_sampling_loss` and `feature_similarity_loss`.
    """

    def __init__(
        self,
        losses: str = "both",
        *,
        isl_weight: float = 0.2,
        isl_scale: float = 1.0,
        num_samples: int = 10,
        fsl_scale: float = 1.0,
        mu: float = 2.5,
        sigma: float = 5.0,
        recipe: str = "authors",
        gating: str = "max",
        upsample: int = 1,
        posterior: str = "binomial",
        mean: Sequence[float] | None = None,
        std: Sequence[float] | None = None,
        generator: torch.Generator | None = None,
    ) -> None:
        super().__init__()
        _inputs.check_choice("losses", losses, LOSSES)
        _inputs.check_count("upsample", upsample)
        if [None if part is None else len(part) for part in (mean, std)] not in ([None, None], [3, 3]):
            raise ValueError(f"mean and std must both have three values, or neither; got {mean} and {std}")
        self.losses = losses
        self.isl_weight = isl_weight
        self.isl_scale = isl_scale
        self.fsl_scale = fsl_scale
        self.normalisation = None if mean is None else torch.tensor([mean, std], dtype=torch.float64)
        self.isl = ImportanceSamplingLoss(num_samples, generator, posterior=posterior)
        self.fsl = FeatureSimilarityLoss(mu, sigma, recipe, gating=gating, posterior=posterior, upsample=upsample)

    def forward(
        self,
        logits: Tensor,
        images: Tensor,
        labels: Tensor,
        classification_loss: Tensor,
        *,
        background: Tensor | None = None,
        mask: Tensor | None = None,
        fsl_logits: Tensor | None = None,
    ) -> LossParts:
        """`logits` is N x C x H x W without background, `labels` N x C, `classification_loss` a scalar.

        FSL takes `fsl_logits` instead if they are given, such as the same maps after a refinement.
        """
        if classification_loss.dim() != 0:
            raise ValueError(f"classification_loss must be a scalar; got {tuple(classification_loss.shape)}")
        logits, labels = _inputs.logits_and_labels(logits, labels)
        maps = logits if fsl_logits is None else _inputs.logits_and_labels(fsl_logits, labels)[0]
        used = {"none": [], "isl": [logits], "fsl": [maps], "both": [logits, maps]}[self.losses]
        if any(map(_inputs.is_pooled, used)):
            raise ValueError(_inputs.POOLED)
        if torch.is_grad_enabled() and classification_loss.requires_grad and not all(m.requires_grad for m in used):
            raise ValueError(
                "the maps have no gradient, so ISL and FSL would train nothing. "
                "Pass the network's own maps, not ones that were detached or made under torch.no_grad()."
            )
        classification = classification_loss
        isl = fsl = classification_loss.new_zeros(())
        if self.losses in ("isl", "both"):
            isl = self.isl(logits, labels, background=background, mask=mask, check_labels=self.losses == "isl")
            classification = blend(classification_loss, isl, self.isl_weight, self.isl_scale)
        if self.losses in ("fsl", "both"):
            fsl = self.fsl(maps, self._rgb(images, maps), labels, background=background, mask=mask)
        similarity = self.fsl_scale * fsl
        return LossParts(classification + similarity, classification, similarity, isl, fsl)

    def _rgb(self, images: Tensor, logits: Tensor) -> Tensor:
        if self.normalisation is None:
            return images
        factor = self.fsl.upsample
        small = fit_images(images, logits, (logits.shape[2] * factor, logits.shape[3] * factor))
        mean, std = _inputs.move(self.normalisation, small)[..., None, None]
        return small * std + mean
