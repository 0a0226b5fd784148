"""From one photo to its classes' probabilities: in a single pass, or as the baseline's scored prediction does."""

import functools
import importlib.util
import itertools
import math
from dataclasses import dataclass

import cv2
import numpy as np

from hfpl_patch.core.errors import UserError
from hfpl_patch.exported.folder import Description
from hfpl_patch.exported.session import Session
from hfpl_patch.manifest.model import Crf
from hfpl_patch.runtimes import packages

# For a baseline whose scored prediction has none: that of SEAM's DeepLab, which is the mildest.
USUAL_CRF = Crf(iterations=1, smooth_sigma=3, smooth_weight=3, position_sigma=32, colour_sigma=13, colour_weight=10)


@dataclass(frozen=True, kw_only=True)
class Inference:
    session: Session
    description: Description
    multi_scale: bool
    crf: bool

    def __post_init__(self) -> None:
        if self.crf and importlib.util.find_spec("pydensecrf") is None:
            raise UserError(f"--crf needs another package. Run {packages.CRF}.")

    @property
    def gives_probabilities(self) -> bool:
        """Else the scores are logits."""
        return self.multi_scale or self.crf

    def scores(self, photo: np.ndarray) -> np.ndarray:
        """C x H x W for H x W x 3. The highest score wins."""
        if not self.multi_scale:
            scores = self._logits(photo, scale=1, is_mirrored=False)
            return _refined(photo, _softmax(scores), self.description.crf or USUAL_CRF) if self.crf else scores
        views = [(s, m) for s in self.description.scales for m in ([False, True] if self.description.flip else [False])]
        logits = (self._logits(photo, scale, is_mirrored) for scale, is_mirrored in views)
        if self.description.merge == "logits":
            scores = _softmax(np.asarray(sum(logits)) / len(views))
        elif self.description.merge == "max-logits":
            by_scale = (sum(itertools.islice(logits, 1 + self.description.flip)) for _ in self.description.scales)
            scores = _softmax(functools.reduce(np.maximum, map(np.asarray, by_scale)))
        elif self.description.merge == "mean":
            scores = np.asarray(sum(map(_softmax, logits))) / len(views)
        else:
            scores = functools.reduce(np.maximum, map(_softmax, logits))
        return _refined(photo, scores, self.description.crf or USUAL_CRF) if self.crf else scores

    def _logits(self, photo: np.ndarray, scale: float, is_mirrored: bool) -> np.ndarray:
        height, width = photo.shape[:2]
        if bounds := self.description.fitted_to:
            scale *= min(bounds[0] / max(height, width), bounds[1] / min(height, width))
        whole = math.floor if self.description.rounds_down else round
        size = (whole(width * scale), whole(height * scale))
        view = photo if size == (width, height) else cv2.resize(photo.astype(np.float32), size)
        logits = self.session.logits(view[:, ::-1])[:, :, ::-1] if is_mirrored else self.session.logits(view)
        return logits if view is photo else np.stack([cv2.resize(one, (width, height)) for one in logits])


def _softmax(logits: np.ndarray) -> np.ndarray:
    powers = np.exp(logits - logits.max(0))
    return powers / powers.sum(0)


def _refined(photo: np.ndarray, probabilities: np.ndarray, crf: Crf) -> np.ndarray:
    from pydensecrf import densecrf

    count, height, width = probabilities.shape
    field = densecrf.DenseCRF2D(width, height, count)
    field.setUnaryEnergy(np.ascontiguousarray(-np.log(probabilities.clip(1e-5, 1)).reshape(count, -1), np.float32))
    field.addPairwiseGaussian(sxy=crf.smooth_sigma, compat=crf.smooth_weight)
    field.addPairwiseBilateral(
        sxy=crf.position_sigma, srgb=crf.colour_sigma, rgbim=photo.copy(), compat=crf.colour_weight
    )
    return np.array(field.inference(crf.iterations)).reshape(count, height, width)
