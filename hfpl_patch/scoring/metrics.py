"""The counts behind J and F, and the scores that follow from them. docs/scores.md defines both."""

import math
from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from hfpl_patch.readers.palette import VOID

TOLERANCE = 0.008  # of the image diagonal
AT_ONCE = 4  # classes: a byte has a bit for each in the prediction, and above those one for each in the truth
BITS = np.arange(256)[:, None] >> np.arange(8) & 1  # of each byte
Runs = tuple[np.ndarray, np.ndarray, np.ndarray]


def confusion(prediction: np.ndarray, truth: np.ndarray, classes: int) -> np.ndarray:
    """Pixels by true class (rows) and predicted class. The last column counts void predictions."""
    return _confusion(_runs(prediction, truth), classes)


def compare(prediction: np.ndarray, truth: np.ndarray, classes: int) -> list[np.ndarray]:
    """Both `confusion` and `contour_counts`, from one look at the pixels."""
    runs = _runs(prediction, truth)
    return [_confusion(runs, classes), _contour_counts(runs, truth.shape, classes)]


def _confusion(runs: Runs, classes: int) -> np.ndarray:
    predicted, true, lengths = runs
    cells = np.minimum(true, classes).astype(np.int64) * (classes + 1) + np.minimum(predicted, classes)
    return np.bincount(cells, lengths, (classes + 1) ** 2).astype(np.int64).reshape(classes + 1, -1)[:-1]


def _runs(prediction: np.ndarray, truth: np.ndarray) -> Runs:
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
    return _contour_counts(_runs(prediction, truth), truth.shape, classes)


def _contour_counts(runs: Runs, shape: tuple[int, ...], classes: int) -> np.ndarray:
    predicted, true, lengths = runs
    counts = np.zeros((classes - 1, 4), np.int64)
    radius = math.ceil(TOLERANCE * math.hypot(*shape))
    present = np.bincount(np.concatenate([predicted, true]))[1:classes].nonzero()[0] + 1
    for start in range(0, len(present), AT_ONCE):
        labels, bit_of = present[start : start + AT_ONCE], np.zeros(VOID + 1, np.uint8)
        bit_of[labels] = 1 << np.arange(len(labels))
        bits = bit_of[predicted] | bit_of[true] << AT_ONCE
        contours = _contours(_rows_in_use(bits, lengths, shape), margin=radius)
        places = (contours.ravel() != 0).nonzero()[0]
        own, near = contours.ravel()[places], _near(contours, radius)[places]
        matched = own & (near >> AT_ONCE | near << AT_ONCE)
        sums = np.array([np.bincount(part, minlength=256) for part in (matched, own)]) @ BITS
        counts[labels - 1] = sums.reshape(4, AT_ONCE).T[: len(labels)]
    return counts


def _rows_in_use(bits: np.ndarray, lengths: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The runs as pixels, but for the empty rows at the top and the bottom that touch no region."""
    above, below = (0 if bits[end] else max(int(lengths[end]) // shape[1] - 1, 0) for end in (0, -1))
    return bits.repeat(lengths).reshape(shape)[above : shape[0] - below]


def _contours(regions: np.ndarray, margin: int) -> np.ndarray:
    """The bits in which a pixel differs from its neighbour to the right, below, or diagonally between the two.

    The result has `margin` empty columns on its right. All works on one long row, which is much the quickest.
    """
    height, width = regions.shape
    padded = np.empty((height + 2, width + margin), np.uint8)
    padded[:height, :width], padded[:height, width:] = regions, regions[:, -1:]
    padded[height:] = padded[height - 1]
    flat, size = padded.ravel(), height * (width + margin)
    changes = flat[:size] ^ flat[1 : size + 1]
    for step in (width + margin, width + margin + 1):
        changes |= flat[:size] ^ flat[step : step + size]
    contours = changes.reshape(height, -1)
    contours[:, width:] = 0
    return contours


def _near(contours: np.ndarray, radius: int) -> np.ndarray:
    """Spread each bit over a disc: its rows from the outermost inwards, as they grow wider. The result is flat."""
    flat, stride = contours.ravel(), contours.shape[1]
    widened, near, reach = flat.copy(), np.zeros_like(flat), 0
    for rows in range(radius, -1, -1):
        while reach < math.isqrt(radius**2 - rows**2):
            reach += 1
            _spread(flat, reach, into=widened)
        _spread(widened, rows * stride, into=near)
    return near


def _spread(bits: np.ndarray, distance: int, into: np.ndarray) -> None:
    kept = max(len(bits) - distance, 0)
    into[:kept] |= bits[distance:]
    into[distance:] |= bits[:kept]


def iou(matrix: np.ndarray) -> list[float | None]:
    """In percent; None for a class that is neither predicted nor true."""
    hits = matrix.diagonal()
    unions = matrix.sum(1) + matrix.sum(0)[:-1] - hits
    return [100 * hit / union if union else None for hit, union in zip(hits.tolist(), unions.tolist(), strict=True)]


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


def class_scores(matrix: np.ndarray) -> list[float | None]:
    """The J of each class of a whole dataset. One whose true masks have no background is scored without it."""
    scores = iou(matrix)
    return scores if matrix[0].any() else [None, *scores[1:]]


def without_void(truth: np.ndarray) -> np.ndarray:
    """Give each void pixel the label of the nearest other one, which splits a void band down its middle."""
    is_void = truth == VOID
    x, y, width, height = cv2.boundingRect(is_void.view(np.uint8))
    box = np.s_[max(y - 1, 0) : y + height + 1, max(x - 1, 0) : x + width + 1]
    void = np.ascontiguousarray(is_void[box])
    if width == 0 or void.all():
        return truth
    # The other pixels are numbered from 1, row by row.
    _, nearest = cv2.distanceTransformWithLabels(void.view(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL)
    filled = truth.copy()
    filled[box][void] = truth[box][~void][nearest[void] - 1]
    return filled


def mean_f(counts: np.ndarray) -> float:
    return mean([f_score(*row) for row in counts.tolist()])


def summary(matrix: np.ndarray, counts: np.ndarray) -> dict[str, Any]:
    regions, contours = class_scores(matrix), [f_score(*row) for row in counts.tolist()]
    j, f = mean(regions), mean(contours)
    return {
        "J": j,
        "F": f,
        "J&F": (j + f) / 2,
        "J_per_class": regions,
        "F_per_class": contours,
        "contour_counts": counts.tolist(),
    }
