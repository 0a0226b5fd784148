"""Words the failure of a step: what went wrong, the cure where it is known, and the end of the log."""

import re
import shutil
from pathlib import Path

from hfpl_patch.pipeline.planning.capacity import ways_to_fit
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records.file_names import LOG

FULL_DISK = 100e6  # bytes
LOG_TAIL = 20  # lines
SEARCHED = 200  # lines at the end of the log
GPU_IS_FULL = re.compile(r"CUDA out of memory|CUDA error: out of memory|(CUBLAS|CUDNN)_STATUS_ALLOC_FAILED")
OTHER_CURES = {
    r"Too many open files|received 0 items of ancdata": (
        "It has run out of open files: have the hard limit raised (`ulimit -Hn`), or --set fewer workers."
    ),
    r"insufficient shared memory|unable to (write to file|allocate shared memory)": (
        "It has run out of shared memory: make /dev/shm larger, or --set fewer workers."
    ),
}


def explain(step: PlannedStep, folder: Path, error: Exception, *, was_recomputing: bool) -> str:
    log = folder / LOG
    lines = log.read_text(errors="replace").splitlines() if log.exists() else []
    end = "\n".join(lines[-SEARCHED:])
    sentences = [f"step {step.name} failed: {error}"]
    if shutil.disk_usage(folder).free < FULL_DISK:
        sentences.append("The disk is full: see `hfpl-patch clean`.")
    if GPU_IS_FULL.search(end):
        sentences.append("The GPU has run out of memory. See with `nvidia-smi` whether another program holds some.")
        if step.memory and step.memory.recomputed is not None and not was_recomputing:
            sentences.append("If not, pass --recompute, which gives the same result in less memory.")
        else:
            sentences.append(ways_to_fit(step))
    sentences += [cure for sign, cure in OTHER_CURES.items() if re.search(sign, end)]
    message = [" ".join(sentences), *(f"  {line[:300]}" for line in lines[-LOG_TAIL:])]
    if lines:
        message.append(f"Log: {log}")
    return "\n".join(message)
