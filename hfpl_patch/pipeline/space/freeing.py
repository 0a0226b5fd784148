"""Deletes the intermediates of a finished step. The one place that says what is never freed."""

import contextlib
import errno
import os
import shutil
from collections.abc import Collection, Iterable
from pathlib import Path

from hfpl_patch.manifest.model import Output
from hfpl_patch.pipeline.planning.plan import RESULTS
from hfpl_patch.pipeline.records import attempts, store, written
from hfpl_patch.pipeline.records.facts import StepRecord

SMALL_BYTES = 10_000_000
SMALL_BYTES_PER_PHOTO = 16_000  # as masks have; maps have a hundred times more
SCRATCH_SUFFIXES = (".npy", ".pth")  # the maps and checkpoints that scripts leave beside their outputs


def is_precious(name: str, output: Output, is_trained: bool) -> bool:
    """Whether an output is a result, or could only be made again by training."""
    return name in RESULTS or output.kind == "checkpoint" or is_trained


def is_small(size: float, files: int) -> bool:
    """Whether freeing so many bytes would not be worth making them again."""
    return size < max(SMALL_BYTES, files * SMALL_BYTES_PER_PHOTO)


def freeable(folder: Path, record: StepRecord, precious_too: bool = False) -> list[str]:
    """The outputs of a finished step that may go once nobody reads them. Nothing of a rehearsal is precious."""
    found = []
    for name, output in record.declared.items():
        if not record.has(name) or (is_precious(name, output, record.backward_passes > 0) and not precious_too):
            continue
        files = [folder / "work" / path for path in _files_of(folder / "work", output)]
        if not is_small(sum(file.stat().st_size for file in files if file.exists()), len(files)):
            found.append(name)
    return found


def doomed(folder: Path, record: StepRecord, outputs: Collection[str], spare: Collection[Path] = ()) -> list[Path]:
    """The files that go with these outputs: theirs, and the step's scratch. None that a kept output needs."""
    work, declared = folder / "work", record.declared
    own = written.of(folder)
    of_outputs = {name: set(_files_of(work, output)) for name, output in declared.items()}
    going = {path for name in outputs for path in of_outputs[name]}
    needed = {path for name in declared if name not in outputs for path in of_outputs[name]}
    needed |= _behind_links(work, needed)
    going |= _behind_links(work, going)

    def is_scratch(path: str) -> bool:
        return path.endswith(SCRATCH_SUFFIXES) and not path.startswith("lists/") and not (work / path).is_symlink()

    files = (work / path for path in own if path not in needed and (path in going or is_scratch(path)))
    return [file for file in files if file not in spare]


def free(folder: Path, record: StepRecord, outputs: Collection[str], spare: Collection[Path] = ()) -> None:
    """Delete these outputs and the scratch. Hold the step's lock since reading `record`. It stays finished."""
    files = doomed(folder, record, outputs, spare)
    if not files and not outputs:
        return
    if outputs:
        record = record.keeping(name for name in record.declared if record.has(name) and name not in outputs)
        try:
            store.write(folder, record)  # first, so that after a kill no part of an output counts as the whole
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):  # then only deleting can make room for it
                raise
    for file in files:
        file.unlink(missing_ok=True)
    for parent in sorted({file.parent for file in files} - {folder / "work"}, reverse=True):
        with contextlib.suppress(OSError):  # it is not empty
            parent.rmdir()
    store.write(folder, record.model_copy(update={"bytes": store.size(folder)}))


def discard(folder: Path) -> None:
    """Delete what an unfinished step has written, but for its log. Hold its lock."""
    attempts.rescue_damaged(folder)
    for path in attempts.leftovers(folder):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def _files_of(work: Path, output: Output) -> list[str]:
    if (work / output.path).is_dir() and not (work / output.path).is_symlink():
        return written.below(work, output.path)
    return [os.path.normpath(output.path)]


def _behind_links(work: Path, paths: Iterable[str]) -> set[str]:
    """An output may be a link to the file or the folder that holds it."""
    targets = ((work / path).resolve() for path in paths if (work / path).is_symlink())
    inner = [str(target.relative_to(work.resolve())) for target in targets if target.is_relative_to(work.resolve())]
    return {path for start in inner for path in (written.below(work, start) if (work / start).is_dir() else [start])}
