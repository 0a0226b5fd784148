"""Scores a folder of predictions. A file that is missing or wrong is an error, never a lower score."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import UserError, some
from . import metrics
from .readers import check_size, read_maps, read_mask

SUFFIXES = {"masks": ".png", "cams": ".npy", "scores": ".npy"}
CHUNK = 256  # images whose counts are held at once


def evaluate(
    predictions: Path,
    truths: Path,
    ids: Sequence[str],
    classes: int,
    kind: str = "masks",
    thresholds: Sequence[float] = (),
) -> dict[str, Any]:
    """`kind` is "masks", "scores" (maps with a background), or "cams", scored at the threshold with the best J."""
    if not ids:
        raise UserError("there are no images to score.")
    require_files(predictions, ids, SUFFIXES[kind])
    require_files(truths, ids, ".png")

    def load(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The truth, the winning class and its strength."""
        truth, path = read_mask(truths / f"{name}.png", classes), predictions / f"{name}{SUFFIXES[kind]}"
        if kind == "masks":
            mask = read_mask(path, classes)
            check_size(path, mask.shape, truth.shape)
            return truth, mask, np.ones(())
        maps = read_maps(path, classes, kind == "scores") or {0: np.zeros(truth.shape, np.float32)}
        for values in maps.values():
            check_size(path, values.shape, truth.shape)
        stack = np.stack(list(maps.values()))
        return truth, np.array(list(maps), np.uint8)[stack.argmax(0)], stack.max(0)

    def sweep(name: str) -> list[np.ndarray]:
        truth, winner, strength = load(name)
        return [metrics.confusion(winner * (strength > np.float32(t)), truth, classes) for t in thresholds]

    threshold = None
    if kind == "cams":
        curve = [metrics.mean(metrics.iou(matrix)) for matrix in _total(sweep, ids)]
        threshold = thresholds[curve.index(max(curve))]

    def count(name: str) -> list[np.ndarray]:
        truth, winner, strength = load(name)
        mask = winner if threshold is None else winner * (strength > np.float32(threshold))
        return [metrics.confusion(mask, truth, classes), metrics.contour_counts(mask, truth, classes)]

    matrix, contours = _total(count, ids)
    extra = {} if threshold is None else {"threshold": threshold}
    return {**metrics.summary(matrix, contours), "images": len(ids), **extra}


def require_files(folder: Path, ids: Sequence[str], suffix: str) -> None:
    missing = [name + suffix for name in ids if not (folder / (name + suffix)).is_file()]
    if missing:
        raise UserError(f"{folder} lacks {len(missing)} of {len(ids)} files: {some(missing)}.")


def _total(work: Callable[[str], list[np.ndarray]], ids: Sequence[str]) -> list[np.ndarray]:
    totals: list[np.ndarray] = []
    with ThreadPoolExecutor() as pool:
        for start in range(0, len(ids), CHUNK):
            for parts in pool.map(work, ids[start : start + CHUNK]):
                totals = [a + b for a, b in zip(totals, parts, strict=True)] if totals else parts
    return totals
