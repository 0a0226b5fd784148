"""The counts behind J and F, and the scores that follow from them. docs/scores.md defines both."""

import functools
import math
from typing import Any

import cv2
import numpy as np

VOID = 255
TOLERANCE = 0.008  # of the image diagonal


def confusion(prediction: np.ndarray, truth: np.ndarray, classes: int) -> np.ndarray:
    """Pixels by true class (rows) and predicted class. The last column counts void predictions."""
    scored = truth != VOID
    pairs = truth[scored].astype(np.int64) * (classes + 1) + np.minimum(prediction[scored], classes)
    return np.bincount(pairs, minlength=classes * (classes + 1)).reshape(classes, classes + 1)


def contour_counts(prediction: np.ndarray, truth: np.ndarray, classes: int) -> np.ndarray:
    """Per foreground class: predicted and true contour pixels that found a match, then all of each."""
    counts = np.zeros((classes - 1, 4), np.int64)
    disc = _disc(math.ceil(TOLERANCE * math.hypot(*truth.shape)))
    present = np.bincount(prediction.ravel(), minlength=256) + np.bincount(truth.ravel(), minlength=256)
    for label in np.flatnonzero(present[1:classes]) + 1:
        predicted, true = _contour(prediction == label), _contour(truth == label)
        near_true, near_predicted = cv2.dilate(true, disc), cv2.dilate(predicted, disc)
        parts = (predicted & near_true, true & near_predicted, predicted, true)
        counts[label - 1] = [np.count_nonzero(part) for part in parts]
    return counts


def _contour(region: np.ndarray) -> np.ndarray:
    """Pixels that differ from their neighbour to the right, below, or diagonally between the two."""
    edge = np.zeros_like(region)
    edge[:, :-1] |= region[:, :-1] != region[:, 1:]
    edge[:-1] |= region[:-1] != region[1:]
    edge[:-1, :-1] |= region[:-1, :-1] != region[1:, 1:]
    return edge.view(np.uint8)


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
    return {"J": j, "F": f, "J&F": (j + f) / 2, "J_per_class": regions, "F_per_class": contours}
