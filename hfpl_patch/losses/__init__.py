"""The importance sampling loss (ISL) and the feature similarity loss (FSL).

Jonnarth, Zhang and Felsberg: High-fidelity Pseudo-labels for Boosting Weakly-Supervised
Segmentation, WACV 2024.

This package is copied into every patched checkout, so it imports only torch, by relative imports,
and runs on Python 3.8 with torch 1.9.
"""

from .add_on import IMAGENET_MEAN, IMAGENET_STD, AddOn, LossParts
from .fsl import FeatureSimilarityLoss, feature_similarity_loss
from .isl import ImportanceSamplingLoss, blend, importance_sampling_loss

__all__ = [
    "IMAGENET_MEAN",
    "IMAGENET_STD",
    "AddOn",
    "FeatureSimilarityLoss",
    "ImportanceSamplingLoss",
    "LossParts",
    "blend",
    "feature_similarity_loss",
    "importance_sampling_loss",
]
