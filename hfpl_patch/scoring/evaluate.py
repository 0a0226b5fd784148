"""Scores a folder of predictions. A file that is missing or wrong is an error, never a lower score."""

import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.hardware import usable_cores
from hfpl_patch.readers import cams
from hfpl_patch.readers.pairing import Formats, Pairing, pair
from hfpl_patch.readers.step_files import check_size, read_mask
from hfpl_patch.scoring import metrics

SUFFIXES = {"masks": ".png", "cams": ".npy", "scores": ".npy"}
CHUNK = 256  # images whose counts are held at once
SWEEP = [step / 100 for step in range(100)]
DETECT_ALL = Formats()


def evaluate(
    predictions: Path,
    truths: Path,
    ids: Sequence[str],
    classes: int,
    kind: str = "masks",
    thresholds: Sequence[float] = (),
    advance: Callable[[], object] = lambda: None,
    *,
    formats: Formats = DETECT_ALL,
    f_mid: bool = True,
) -> dict[str, Any]:
    """Score files of any origin. What was assumed about them is listed under "assumed".

    `kind` is "masks", "scores" (maps with a background), or "cams", scored at the threshold with the best J.
    `advance` is called per image and pass; "cams" take one pass for the sweep and one for the scores.
    Without `f_mid`, that score is left out, which saves half the time where the true masks have void.
    """
    if not ids:
        raise UserError("there are no images to score.")
    return score_pairs(
        pair(predictions, truths, ids, classes, kind, formats), classes, thresholds, advance, f_mid=f_mid
    )


def of_a_step(predictions: Path, truths: Path, ids: Sequence[str], classes: int, kind: str) -> Pairing:
    """Pair the files that a step has written. Their names and their coding are known, so nothing is detected."""
    require_files(predictions, ids, SUFFIXES[kind])
    require_files(truths, ids, ".png")
    read = functools.partial(read_mask, classes=classes)
    return Pairing(
        predictions=[predictions / (name + SUFFIXES[kind]) for name in ids],
        truths=[truths / f"{name}.png" for name in ids],
        read_truth=read,
        read_mask=read if kind == "masks" else None,
        cams=None if kind == "masks" else cams.Coding(classes, has_background=kind == "scores"),
    )


def score_pairs(
    files: Pairing,
    classes: int,
    thresholds: Sequence[float] = (),
    advance: Callable[[], object] = lambda: None,
    each: Callable[[float], object] = lambda _: None,
    *,
    f_mid: bool = True,
) -> dict[str, Any]:
    """Score paired files. `each` gets the J of every single image, in their order."""
    ascending, count = sorted(thresholds) or SWEEP, len(files.truths)

    def sweep(index: int) -> list[np.ndarray]:
        assert files.cams is not None
        truth = files.read_truth(files.truths[index])
        winner, strength = _strongest(files.predictions[index], files.cams, truth.shape)
        return [metrics.confusions(winner, strength, truth, classes, ascending)]

    extra: dict[str, Any] = {}
    if files.kind == "cams":
        matrices = sum(parts[0] for parts in _in_threads(sweep, count, advance))
        curve = [metrics.mean(metrics.class_scores(matrix)) for matrix in np.asarray(matrices)]
        extra = {"threshold": ascending[curve.index(max(curve))], "sweep": list(zip(ascending, curve, strict=True))}

    def compare(index: int) -> list[np.ndarray]:
        path, truth = files.predictions[index], files.read_truth(files.truths[index])
        if files.cams:
            mask = _above(*_strongest(path, files.cams, truth.shape), extra.get("threshold"))
        else:
            assert files.read_mask is not None
            mask = files.read_mask(path)
            check_size(path, mask.shape, truth.shape)
        counts, outlines = metrics.compare(mask, truth, classes)
        filled = metrics.without_void(truth) if f_mid else truth
        return [counts, outlines, outlines if filled is truth else metrics.contour_counts(mask, filled, classes)]

    matrix, contours = np.zeros((classes, classes + 1), np.int64), np.zeros((classes - 1, 4), np.int64)
    middles = contours.copy()
    for own_matrix, own_contours, own_middles in _in_threads(compare, count, advance):
        matrix += own_matrix
        contours += own_contours
        middles += own_middles
        each(metrics.mean(metrics.iou(own_matrix)))
    notes = list(files.notes)
    if f_mid:
        extra["F_mid"] = metrics.mean_f(middles)
    areas = zip(matrix[:, :-1].sum(0).tolist(), matrix.sum(1).tolist(), strict=True)
    extra["area_per_class"] = [predicted / true if true else None for predicted, true in areas]
    if matrix[:, 0].any() and not matrix[0].any():
        notes.append("The true masks have no background, so J leaves it out. Pixels predicted as it count as wrong.")
    if unsure := matrix[:, -1].sum():
        notes.append(
            f"{unsure / matrix.sum():.1%} of the scored pixels are predicted as void (255), and count as wrong."
        )
    return {**metrics.summary(matrix, contours), "images": count, **extra, **({"assumed": notes} if notes else {})}


def strongest(path: Path, kind: str, classes: int, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The winning class of each pixel of a step's CAM file, and its strength."""
    return _strongest(path, cams.Coding(classes, has_background=kind == "scores"), shape)


def predicted_mask(path: Path, kind: str, classes: int, shape: tuple[int, ...], threshold: float | None) -> np.ndarray:
    """The mask that a step's file stands for."""
    if kind != "masks":
        return _above(*strongest(path, kind, classes, shape), threshold)
    mask = read_mask(path, classes)
    check_size(path, mask.shape, shape)
    return mask


def require_files(folder: Path, ids: Sequence[str], suffix: str) -> None:
    missing = [name + suffix for name in ids if not (folder / (name + suffix)).is_file()]
    if missing:
        raise UserError(f"{folder} lacks {len(missing)} of {len(ids)} files: {some(missing)}.")


def _strongest(path: Path, coding: cams.Coding, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    maps = coding.read(path) or {0: np.zeros(shape, np.float32)}
    for values in maps.values():
        check_size(path, values.shape, shape)
    stack = np.stack(list(maps.values()))
    return np.array(list(maps), np.uint8)[stack.argmax(0)], stack.max(0)


def _above(winner: np.ndarray, strength: np.ndarray, threshold: float | None) -> np.ndarray:
    return winner if threshold is None else np.where(strength > np.float32(threshold), winner, np.uint8(0))


def _in_threads(
    work: Callable[[int], list[np.ndarray]], count: int, advance: Callable[[], object]
) -> Iterator[list[np.ndarray]]:
    """Do `work` for each index, in order. Threads suffice: decoding and counting release the interpreter lock."""
    cores = usable_cores()
    with ThreadPoolExecutor(cores) as pool:
        for start in range(0, count, CHUNK):
            for parts in (pool.map if cores > 1 else map)(work, range(start, min(start + CHUNK, count))):
                yield parts
                advance()
