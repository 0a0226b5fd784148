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
EXCEPTION = re.compile(r"(\[rank\d+\]: ?)?[A-Za-z_][\w.]*(Error|Exception|Quit)\b(:|$)")
# What torch's launchers raise, after their worker has printed the real exception.
SECOND_HAND = re.compile(r"torch\.[\w.]*\.(ChildFailedError|ProcessExitedException)\b")
OTHER_CURES = {
    r"(?m)^(\[rank\d+\]: ?)?bdb\.BdbQuit": "It has reached a breakpoint(), which works only in `hfpl-patch shell`.",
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
    message = [" ".join(sentences), *(f"  {line[:300]}" for line in _telling(lines))]
    if lines:
        message.append(f"Log: {log}")
    return "\n".join(message)


def _telling(lines: list[str]) -> list[str]:
    """The end of the log; but if a launcher has only reported that a worker failed, the end of that worker's error."""
    report = next((index for index, line in enumerate(lines) if SECOND_HAND.match(line)), None)
    if report is None:
        return lines[-LOG_TAIL:]
    exceptions = [index for index in range(report) if EXCEPTION.match(lines[index])]
    # The other ranks then fail too, as they have lost the first.
    own = [index for index in exceptions if not re.search(r"Connection (closed|reset) by peer", lines[index])]
    if own or exceptions:
        return lines[: (own or exceptions)[-1] + 1][-LOG_TAIL:]
    # The worker has left only a message, in front of the launcher's own traceback.
    start = max((index for index in range(report) if lines[index].startswith("Traceback")), default=report)
    return lines[:start][-LOG_TAIL:] or lines[-LOG_TAIL:]
