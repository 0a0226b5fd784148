"""Reuses the files that finished steps have made of the same photos, for a step with `per_photo`.

Such a step notes the digest of each photo beside its record. Its ids will not do, as two datasets may use one id.
"""

import contextlib
import os
import shutil
from pathlib import Path
from typing import Any

from hfpl_patch.core import stored
from hfpl_patch.core.files import digest
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.file_names import SHARDS
from hfpl_patch.pipeline.steps.shards import split_of
from hfpl_patch.pipeline.steps.verify import file_name

FILE, VERSION = "photos.json", 1


class Photos(stored.Record):
    task: str  # a digest of all that decides a photo's files, apart from the photo
    ids: dict[str, str]  # by the photo's digest


def link_known(step: PlannedStep, identity: dict[str, Any], folder: Path, dataset: Dataset) -> None:
    """Put those files where the step finds an interrupted attempt's. It verifies them, and makes the others."""
    ids = dataset.splits[split_of(step)]
    contents = dataset.digests.of(dataset.images, (f"{name}.jpg" for name in ids))
    own = Photos(task=_task(step, identity), ids={contents[f"{name}.jpg"]: name for name in ids})
    stored.write(folder / FILE, own, VERSION)
    wanted = dict(own.ids)
    for note in sorted(folder.parent.glob(f"*/{FILE}")) if not step.is_trial else ():
        other = stored.read_or_warn(note, Photos, VERSION) if wanted and (note.parent / store.RECORD).exists() else None
        for content in other.ids.keys() & wanted.keys() if other and other.task == own.task else ():
            assert other is not None
            with contextlib.suppress(FileNotFoundError):  # `clean` has deleted it
                for output in step.outputs.values():
                    source = note.parent / "work" / output.path / file_name(output, other.ids[content])
                    _link(source, folder / "work" / output.path / file_name(output, wanted[content]))
                del wanted[content]
    if len(wanted) < len(own.ids):
        (folder / SHARDS).mkdir(exist_ok=True)


def _task(step: PlannedStep, identity: dict[str, Any]) -> str:
    """The same for every split and dataset."""
    lists = [path for path, (kind, _) in step.data.items() if kind == "ids"]
    command = [[word for word in step.arguments if word not in lists], step.links, step.files]
    outputs = [[output.kind, output.path] for output in step.outputs.values()]
    return digest(identity | {"command": command, "outputs": outputs, "data": None})


def _link(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)
