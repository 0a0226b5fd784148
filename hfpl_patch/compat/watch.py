"""Under `hfpl-patch run`: reports what the process really did, and ends a training that has diverged."""

from __future__ import annotations

import atexit
import contextlib
import json
import os
import platform
import statistics
import threading
import time
from typing import Any

import numpy as np
import torch

from . import launcher

PATIENCE = 50  # a loss that is not finite in this many backward passes in a row ends the step
REPORT_BYTES = 4000
CURVE_SECONDS = 2.0  # between two points of the curve, each of which waits for the GPU


class Progress:
    """How far the training has come. A resumed one fills in what the earlier attempts did."""

    def __init__(self) -> None:
        self.moments: list[float] = []  # the ends of this process's backward passes
        self.earlier_passes = 0
        self.resumed_from: int | None = None
        self.is_counted = False  # only under `hfpl-patch run`

    @property
    def backward_passes(self) -> int:
        return self.earlier_passes + len(self.moments)


PROGRESS = Progress()


class _Curve:
    """A file with the loss of a backward pass now and then, from which the run shows how far the training is."""

    def __init__(self, path: str | None) -> None:
        self.path, self.due = path, 0.0

    def add(self, loss: torch.Tensor) -> None:
        if self.path is None or time.monotonic() < self.due:
            return
        self.due = time.monotonic() + CURVE_SECONDS
        with contextlib.suppress(OSError), open(self.path, "a") as file:  # a curve is not worth the training
            file.write(json.dumps({"step": PROGRESS.backward_passes, "total": loss.detach().mean().item()}) + "\n")


def install() -> None:
    if "HFPL_GPU_PEAKS" in os.environ:  # stays set: the GPU is often used by spawned workers alone
        atexit.register(_report_gpu_peaks, os.environ["HFPL_GPU_PEAKS"])
    if "HFPL_HOST_MEMORY" in os.environ:
        _note_host_memory(os.environ["HFPL_HOST_MEMORY"])
    path = _take_report()
    if path is None:
        return
    is_first = launcher.rank() == 0
    backward = torch.Tensor.backward
    finite: list[torch.Tensor] = []
    curve = _Curve(os.environ.get("HFPL_CURVE") if is_first else None)
    in_a_pass = threading.Lock()

    def watched(self: torch.Tensor, *args: Any, **kwargs: Any) -> Any:
        if in_a_pass.locked():  # under a mode, such as that of `set_default_device`, torch calls this a second time
            return backward(self, *args, **kwargs)
        finite.append(self.detach().isfinite().all())
        if len(finite) == PATIENCE:
            if not torch.stack(finite).any():
                raise FloatingPointError(f"the loss has been NaN or infinite for {PATIENCE} steps in a row")
            finite.clear()
        with in_a_pass:
            result = backward(self, *args, **kwargs)
        PROGRESS.moments.append(time.monotonic())
        curve.add(self)
        return result

    PROGRESS.is_counted = True
    torch.Tensor.backward = watched  # type: ignore[method-assign]
    if is_first:
        with open(path, "w") as file:  # so that there is room for it, should the disk be full at the end
            file.write(" " * REPORT_BYTES)
        atexit.register(_report, os.path.abspath(path))


def _note_host_memory(destination: str) -> None:
    """Add a line with this process's own memory whenever it takes a batch, in training and in inference alike."""
    from torch.utils.data.dataloader import _BaseDataLoaderIter

    take = _BaseDataLoaderIter.__next__

    def noted(self: Any) -> Any:
        batch = take(self)
        with contextlib.suppress(OSError), open("/proc/self/statm") as sizes, open(destination, "a") as file:
            _, resident, shared, *_ = map(int, sizes.read().split())
            file.write(f"{os.getpid()} {(resident - shared) * os.sysconf('SC_PAGE_SIZE')}\n")
        return batch

    _BaseDataLoaderIter.__next__ = noted  # type: ignore[method-assign]


def _take_report() -> str | None:
    """Where this process reports, if it is the step's own or a rank that this has launched. Workers get nothing."""
    path = os.environ.pop("HFPL_REPORT", None)
    if launcher.is_launched():
        return path or os.environ.pop("HFPL_REPORT_OF_RANKS", None)
    if path is not None:
        os.environ["HFPL_REPORT_OF_RANKS"] = os.path.abspath(path)
    return path


def _is_written(report: str) -> bool:
    with contextlib.suppress(OSError), open(report) as file:
        return file.read(1) == "{"
    return False


def _report(destination: str) -> None:
    if not PROGRESS.backward_passes and _is_written(destination):  # this is the launcher, and a rank has reported
        return
    moments = PROGRESS.moments
    facts: dict[str, Any] = {
        "backward_passes": PROGRESS.backward_passes,
        "gpu_names": [torch.cuda.get_device_name(index) for index in _gpus_in_use()],
        "versions": {"python": platform.python_version(), "torch": torch.__version__, "numpy": np.__version__},
    }
    if PROGRESS.resumed_from is not None:
        facts["resumed_from"] = PROGRESS.resumed_from
    if moments:
        facts["seconds_after_training"] = round(time.monotonic() - moments[-1], 3)
    if len(moments) > 1:
        facts["seconds_per_pass"] = round(statistics.median(np.diff(moments).tolist()), 6)
    with open(destination, "r+" if os.path.exists(destination) else "w") as file:
        json.dump(facts, file)
        file.truncate()


def _report_gpu_peaks(destination: str) -> None:
    """Add a line with the most bytes that this process has held on each GPU."""
    if gpus := _gpus_in_use():
        with open(destination, "a") as file:
            file.write(json.dumps([torch.cuda.max_memory_reserved(index) for index in gpus]) + "\n")


def _gpus_in_use() -> range:
    return range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
