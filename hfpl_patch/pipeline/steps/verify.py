"""Checks a step's outputs. Upstream scripts often exit 0 after doing nothing."""

import collections
import contextlib
import itertools
import json
import math
import os
import pickletools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import exists
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.manifest.model import Output
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records.file_names import AUTOCAST, GPU_PEAKS, LOSS_LOG, REPORT, VERIFIED
from hfpl_patch.pipeline.steps import checkpoints
from hfpl_patch.readers.arrays import numpy_header
from hfpl_patch.readers.step_files import check_size, read_maps, read_mask
from hfpl_patch.scoring.evaluate import SUFFIXES, require_files


class Verified:
    """Checks the files of single photos, and notes each that has passed, so that no later attempt reads it again.

    COCO's CAMs take longer to read than a job may run.
    """

    def __init__(self, folder: Path) -> None:
        self.file = folder / VERIFIED
        self.known = set(self.file.read_text(errors="replace").splitlines()) if exists(self.file) else set()

    def check(self, output: Output, file: Path, dataset: Dataset) -> None:
        if not exists(file):
            raise UserError(f"it did not write {file}.")
        facts = file.stat()
        line = f"{output.path}/{file.name} {facts.st_size} {facts.st_mtime_ns}"
        if line in self.known:
            return
        check_file(output, file, dataset)
        self.known.add(line)
        with contextlib.suppress(OSError), self.file.open("a") as notes:  # on a full disk, it is just read again
            notes.write(line + "\n")


def verify(step: PlannedStep, work: Path, log: Path, dataset: Dataset) -> dict[str, Any]:
    """Check that the step did its work, and return the fields of its record: the process's report, and any numbers."""
    report: dict[str, Any] = next(_entries(work / REPORT), {})
    if step.batch and not report.get("backward_passes"):
        raise UserError("it made no training step, so its weights are untrained.")
    if step.spec.losses and not exists(work / LOSS_LOG):
        raise UserError("it never called the ISL/FSL add-on. See `hfpl-patch diff` for edits that removed it.")
    if step.autocast and (report or not step.spec.per_photo):  # else it has reused the files of every photo
        _require_bfloat16(step, work.parent / AUTOCAST)
    numbers, verified = {}, Verified(work.parent)
    for name, output in step.outputs.items():
        if output.kind == "number":
            found = re.findall(output.pattern or "", log.read_text(errors="replace"))
            if not found:
                raise UserError(f"it printed no {name} (/{output.pattern}/).")
            numbers[name] = found[-1]
            (work / output.path).write_text(found[-1])
        check_output(output, work / output.path, dataset, verified)
    entries = _entries(work / LOSS_LOG) if step.spec.losses else []
    if peaks := [_peak_bytes(file) for file in work.glob(f"*{GPU_PEAKS}")]:  # a file for each shard
        report["peak_gpu_memory_gb"] = round(max(peaks) / 2**30, 2)
    return {**report, "numbers": numbers, "losses": [entry for entry in entries if "step" in entry]}


def _require_bfloat16(step: PlannedStep, notes: Path) -> None:
    """A step that ran in float32 after all must not be recorded as one in bfloat16."""
    noted = notes.read_text().split() if exists(notes) else []
    if idle := [name for name in step.autocast if name not in noted]:
        raise UserError(
            f"{', '.join(idle)} never ran, so it did not use bfloat16. Correct the step's `autocast` in the manifest."
        )


def _entries(file: Path) -> Iterator[Any]:
    """The whole lines of a file of JSON lines. A full disk may have cut some short."""
    for line in file.read_text(errors="replace").splitlines() if exists(file) else ():
        with contextlib.suppress(ValueError):
            yield json.loads(line)


def _peak_bytes(file: Path) -> int:
    """The most that one GPU held. The file has a line for each process, with a number for each GPU."""
    by_process = list(_entries(file))
    return max(map(sum, itertools.zip_longest(*by_process, fillvalue=0)), default=0)


def file_name(output: Output, photo: str) -> str:
    return photo + SUFFIXES.get(output.kind, ".npy")


def is_present(output: Output, path: Path, dataset: Dataset) -> bool:
    """The quick check, for the outputs of a step that has finished before."""
    if not exists(path):
        return False
    if not output.is_folder:
        return True
    return set(os.listdir(path)).issuperset(file_name(output, name) for name in dataset.splits[output.split])


def check_output(output: Output, path: Path, dataset: Dataset, verified: Verified | None = None) -> None:
    if not output.is_folder:
        if not path.is_file() or path.stat().st_size == 0:
            raise UserError(f"it did not write {path}.")
        if output.kind == "checkpoint":
            checkpoints.verify(path)
        return
    ids = dataset.splits[output.split]
    require_files(path, ids, suffix=file_name(output, ""))
    if output.kind == "masks" and output.split == "train_aug":
        _refuse_ground_truth(path, dataset)
    check = verified.check if verified else check_file
    for name in ids:
        check(output, path / file_name(output, name), dataset)


def check_file(output: Output, file: Path, dataset: Dataset) -> None:
    """Check the file of one photo."""
    name = file.stem
    if output.kind == "masks":
        check_size(file, read_mask(file, dataset.classes).shape, dataset.size(name))
    elif output.kind == "arrays":
        _check_length(file)
    else:
        maps = read_maps(file, dataset.classes, with_background=output.kind == "scores")
        size, found = dataset.size(name), [label - 1 for label in maps if label]
        for values in maps.values():
            check_size(file, values.shape, size)
        if found != dataset.labels[name]:
            raise UserError(f"{file} has maps for the classes {found}; the image has {dataset.labels[name]}.")


def _check_length(file: Path) -> None:
    """Check that numpy has written a file to its end, whatever it holds."""
    try:
        with file.open("rb") as opened:
            shape, _, dtype = numpy_header(opened)
            if dtype.hasobject:
                collections.deque(pickletools.genops(opened), maxlen=0)  # which runs none of the pickle
            elif file.stat().st_size - opened.tell() < math.prod(shape) * dtype.itemsize:
                raise ValueError("it ends too early")
    except (OSError, ValueError) as error:
        raise UserError(f"{file} is not a whole numpy file: {error}") from error


def _refuse_ground_truth(folder: Path, dataset: Dataset) -> None:
    """No weakly supervised method gets every pixel right, and training on such labels would flatter it."""
    ids = dataset.masked("train")
    pairs = ([read_mask(f / f"{name}.png", dataset.classes) for f in (folder, dataset.masks)] for name in ids)
    if any(dataset.labels.get(name) for name in ids) and all(np.array_equal(made, true) for made, true in pairs):
        raise UserError(f"the pseudo-labels in {folder} are the ground truth.")
