"""Makes the freed outputs of a finished step again, without touching its record or its other outputs until then.

The script works in a step folder of its own, so it is followed, stopped and resumed like any other.
"""

import shutil
from pathlib import Path

from hfpl_patch.core.files import digest
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records import store, written
from hfpl_patch.pipeline.records.facts import Remaking, StepRecord
from hfpl_patch.pipeline.records.file_names import LOG


def folder_beside(folder: Path) -> Path:
    """Where the step that has finished in `folder` works when it runs again."""
    return folder.with_name(f"{folder.name.rpartition('-')[0]}-{digest([folder.name, 'again'])[:12]}")


def take_over(step: PlannedStep, folder: Path, again: Remaking) -> StepRecord:
    """Move the outputs that `again` has made into `folder`, and say so in its record. Hold both folders' locks."""
    beside, record = folder_beside(folder), store.read(folder)
    assert record is not None
    kept = {name for name in step.outputs if record.has(name)} - set(again.outputs)
    store.write(folder, record.keeping(kept))  # first, so that after a kill no part of an output counts as the whole
    moved = []
    for name in again.outputs:
        moved += _move(step.outputs[name].path, beside / "work", folder / "work")
    written.add(folder, moved)
    if (beside / LOG).exists():
        (beside / LOG).replace(folder / f"log-again-{len(record.made_again) + 1}.txt")
    record = record.keeping(kept | set(again.outputs))
    record = record.model_copy(update={"made_again": [*record.made_again, again], "bytes": store.size(folder)})
    store.write(folder, record)
    shutil.rmtree(beside, ignore_errors=True)
    return record


def _move(output: str, source: Path, target: Path) -> list[str]:
    """Returns the paths of the files, as within either working directory."""
    paths = written.below(source, output) if (source / output).is_dir() else [output]
    for path in paths:
        file = source / path
        if file.is_symlink() and file.resolve().is_relative_to(source.parent):  # whose target is about to be deleted
            content = file.resolve()
            file.unlink()
            shutil.copyfile(content, file)
    for path in paths:
        (target / path).parent.mkdir(parents=True, exist_ok=True)
        (source / path).replace(target / path)
    return paths
