"""Makes a step's folder ready for an attempt, and keeps what an interrupted one has achieved."""

import shutil
import time
from pathlib import Path

from hfpl_patch.core import stored
from hfpl_patch.core.files import DAMAGED, exists
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.file_names import (
    ATTEMPT,
    ENDED,
    GPU_PEAKS,
    LOG,
    POSITION,
    PROGRESS,
    REPORT,
    RESUME,
    SHARDS,
    STATE,
    VERIFIED,
)

VERSION = 1
PASSING_FILES = (ATTEMPT, ENDED, PROGRESS, VERIFIED)


class Attempt(stored.Record):
    """The attempt that is under way, or was when it was interrupted."""

    started: float  # seconds since 1970
    earlier_seconds: float
    read: dict[str, list[str]] = {}  # by input: the attempts that made what this one and the earlier ones have read


def can_go_on(folder: Path) -> bool:
    """Whether an unfinished step has a saved training, files of single photos, or outputs that await their check."""
    if exists(folder / store.RECORD):
        return False
    return any(exists(folder / path) for path in (ENDED, f"{RESUME}/{POSITION}", f"{RESUME}/{STATE}", SHARDS))


def begin(step: PlannedStep, folder: Path, read: dict[str, str] | None = None) -> float:
    """Prepare `folder`, with its lock held. Returns the seconds of the earlier attempts whose work is kept.

    `read` names the attempt that made each input.
    """
    earlier_seconds, all_read = 0.0, {}
    if can_go_on(folder) and not step.is_trial:  # which must be timed in one piece
        store.stop(folder)
        earlier_seconds, all_read = _seconds_so_far(folder), what_was_read(folder)
        if has_ended(folder):
            return earlier_seconds
        if exists(folder / LOG):
            (folder / LOG).rename(folder / f"log-{len(list(folder.glob('log-*.txt'))) + 1}.txt")
        for name in (REPORT, GPU_PEAKS):
            (folder / "work" / name).unlink(missing_ok=True)
    else:
        rescue_damaged(folder)
        store.empty(folder)
    for path, maker in (read or {}).items():
        all_read[path] = list(dict.fromkeys([*all_read.get(path, []), maker]))
    attempt = Attempt(started=time.time(), earlier_seconds=earlier_seconds, read=all_read)
    stored.write(folder / ATTEMPT, attempt, VERSION)
    return earlier_seconds


def has_ended(folder: Path) -> bool:
    """Whether the script has succeeded, so that only the check of its outputs and the record are missing."""
    return exists(folder / ENDED)


def mark_ended(folder: Path) -> None:
    (folder / ATTEMPT).replace(folder / ENDED)


def unmark_ended(folder: Path) -> None:
    (folder / ENDED).replace(folder / ATTEMPT)


def what_was_read(folder: Path) -> dict[str, list[str]]:
    attempt = _latest(folder)
    return dict(attempt.read) if attempt else {}


def lasting_size(folder: Path) -> int:
    """The bytes that `end` will leave in the folder."""
    return sum(store.size(path) for path in folder.iterdir() if path.name not in (*PASSING_FILES, RESUME, SHARDS))


def end(folder: Path) -> None:
    """Delete what served only to go on. Call it once the step's record is written, and no sooner."""
    rescue_damaged(folder)
    for name in PASSING_FILES:
        (folder / name).unlink(missing_ok=True)
    for name in (RESUME, SHARDS):
        shutil.rmtree(folder / name, ignore_errors=True)


def progress(step: PlannedStep, folder: Path) -> str:
    """A text that changes whenever the step has saved more of its work, or verified more of it."""
    verified = f" {(folder / VERIFIED).stat().st_size}" if exists(folder / VERIFIED) else ""
    position = folder / RESUME / POSITION
    if exists(position):
        return position.read_text(errors="replace") + verified
    if not step.spec.shard:
        return verified
    works = [folder / "work", *folder.glob(f"{SHARDS}/*/work")]
    files = sum(1 for work in works for output in step.outputs.values() for _ in (work / output.path).glob("*"))
    return f"{files}{verified}"


def leftovers(folder: Path) -> list[Path]:
    """What an unfinished step has written besides its logs. What says that it can go on comes first."""
    return [folder / name for name in (ENDED, RESUME, SHARDS, VERIFIED, "work") if exists(folder / name)]


def rescue_damaged(folder: Path) -> None:
    """Take the saved trainings that were set aside out of the folder that is about to be deleted."""
    for file in folder.glob(f"{RESUME}/*{DAMAGED}*"):
        file.rename(folder / file.name)


def _latest(folder: Path) -> Attempt | None:
    return stored.read_unless_damaged(folder / (ENDED if has_ended(folder) else ATTEMPT), Attempt, VERSION)


def _seconds_so_far(folder: Path) -> float:
    attempt = _latest(folder)
    if attempt is None:
        return 0
    last_sign = (folder / LOG).stat().st_mtime if exists(folder / LOG) else attempt.started
    return attempt.earlier_seconds + max(last_sign - attempt.started, 0)
