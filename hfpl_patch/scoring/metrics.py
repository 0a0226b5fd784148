"""The counts behind J and F, and the scores that follow from them. docs/scores.md defines both."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from hfpl_patch.readers.palette import VOID

TOLERANCE = 0.008  # of the image diagonal
LARGEST_DISC = 12  # pixels


def confusion(prediction: np.ndarray, truth: np.ndarray, classes: int) -> np.ndarray:
    """Pixels by true class (rows) and predicted class. The last column counts void predictions."""
    predicted, true, lengths = _runs(prediction, truth)
    cells = np.minimum(true, classes).astype(np.int64) * (classes + 1) + np.minimum(predicted, classes)
    return np.bincount(cells, lengths, (classes + 1) ** 2).astype(np.int64).reshape(classes + 1, -1)[:-1]


def _runs(prediction: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both values and the length of each stretch in which neither mask changes: far fewer than pixels."""
    first, second = prediction.ravel(), truth.ravel()
    changes = np.flatnonzero((first[1:] != first[:-1]) | (second[1:] != second[:-1]))
    edges = np.concatenate([[-1], changes, [first.size - 1]])
    return first[edges[1:]], second[edges[1:]], edges[1:] - edges[:-1]


def confusions(
    winner: np.ndarray, strength: np.ndarray, truth: np.ndarray, classes: int, thresholds: Sequence[float]
) -> np.ndarray:
    """One confusion matrix per ascending threshold, at or below which a pixel is background. One pass."""
    scored, count = truth != VOID, len(thresholds)
    passed = np.searchsorted(np.array(thresholds, np.float32), strength[scored])
    cells = (passed * classes + truth[scored]) * (classes + 1) + winner[scored]
    by_level = np.bincount(cells, minlength=(count + 1) * classes * (classes + 1)).reshape(count + 1, classes, -1)
    below = by_level.cumsum(0)
    result = below[-1] - below[:-1]
    result[:, :, 0] += below[:-1].sum(2)
    return result


def contour_counts(prediction: np.ndarray, truth: np.ndarray, classes: int) -> np.ndarray:
    """Per foreground class: predicted and true contour pixels that found a match, then all of each."""
    counts = np.zeros((classes - 1, 4), np.int64)
    radius = math.ceil(TOLERANCE * math.hypot(*truth.shape))
    present = np.bincount(np.concatenate(_runs(prediction, truth)[:2]))
    for label in (np.flatnonzero(present[1:classes]) + 1).tolist():
        regions = (prediction == label, truth == label)
        x, y, width, height = cv2.boundingRect((regions[0] | regions[1]).view(np.uint8))
        box = np.s_[max(y - 1, 0) : y + height + 1, max(x - 1, 0) : x + width + 1]
        predicted, true = (_contour(region[box]) for region in regions)
        near_true, near_predicted = _near(true, radius), _near(predicted, radius)
        parts = (predicted & near_true, true & near_predicted, predicted, true)
        counts[label - 1] = [np.count_nonzero(part) for part in parts]
    return counts


def _contour(region: np.ndarray) -> np.ndarray:
    """Pixels that differ from their neighbour to the right, below, or diagonally between the two."""
    edge = np.zeros(region.shape, bool)
    np.not_equal(region[:-1], region[1:], out=edge[:-1])
    edge[:, :-1] |= region[:, :-1] != region[:, 1:]
    edge[:-1, :-1] |= region[:-1, :-1] != region[1:, 1:]
    return edge.view(np.uint8)


def _near(contour: np.ndarray, radius: int) -> np.ndarray:
    """The pixels within `radius` of the contour. Both ways agree; the time of the second does not grow with it."""
    if radius <= LARGEST_DISC or not contour.any():
        return cv2.dilate(contour, _disc(min(radius, LARGEST_DISC)))
    return (cv2.distanceTransform(1 - contour, cv2.DIST_L2, cv2.DIST_MASK_PRECISE) < radius + 1e-3).view(np.uint8)


@functools.cache
def _disc(radius: int) -> np.ndarray:
    squares = np.arange(-radius, radius + 1) ** 2
    return (squares[:, None] + squares <= radius**2).astype(np.uint8)


def iou(matrix: np.ndarray) -> list[float | None]:
    """In percent; None for a class that is neither predicted nor true."""
    hits = matrix.diagonal()
    unions = matrix.sum(1) + matrix.sum(0)[:-1] - hits
    return [float(100 * hit / union) if union else None for hit, union in zip(hits, unions, strict=True)]


def f_score(predicted_matched: int, true_matched: int, predicted: int, true: int) -> float | None:
    if predicted == true == 0:
        return None
    if predicted_matched == 0:
        return 0.0
    precision, recall = predicted_matched / predicted, true_matched / true
    return 200 * precision * recall / (precision + recall)


def mean(values: list[float | None]) -> float:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else 0.0


def summary(matrix: np.ndarray, counts: np.ndarray) -> dict[str, Any]:
    regions, contours = iou(matrix), [f_score(*row) for row in counts.tolist()]
    j, f = mean(regions), mean(contours)
    return {
        "J": j,
        "F": f,
        "J&F": (j + f) / 2,
        "J_per_class": regions,
        "F_per_class": contours,
        "contour_counts": counts.tolist(),
    }
