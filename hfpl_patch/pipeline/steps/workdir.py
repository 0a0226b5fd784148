"""Lays out a step's working directory: links to what it reads, and the lists that it expects."""

import os
import shutil
from pathlib import Path

import numpy as np

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import PACKAGE
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.planning.plan import CORRECTIONS, FOUND, PlannedStep
from hfpl_patch.pipeline.steps import portable


def lay_out(work: Path, step: PlannedStep, dataset: Dataset, links: dict[str, Path]) -> list[Path]:
    """Fill `work`, and return all that the step reads outside it. `links` lead to the checkout and the inputs."""
    links = {**links, "tools/hfpl_patch": PACKAGE}
    for path in (*step.links, *step.files, *(output.path for output in step.outputs.values())):
        if not Path(os.path.normpath(work / path)).is_relative_to(work.parent):
            raise UserError(f"the path '{path}' leads out of the step's folder.")
    (work / "lists").mkdir(parents=True, exist_ok=True)
    for path, (kind, argument) in step.data.items():
        if (kind, argument) == CORRECTIONS and dataset.corrections:
            links[path] = dataset.corrections
        elif kind == "data":
            links["dataset/JPEGImages"] = dataset.plain_images or dataset.images
        elif kind == "masks":
            links[path] = (dataset.blank_masks if argument == "eval" else None) or dataset.masks
        elif kind == "labels":
            _save_labels(work / path, dataset, argument)
        else:
            line = "{0}\n" if kind == "ids" else "/JPEGImages/{0}.jpg /SegmentationClass/{0}.png\n"
            (work / path).write_text("".join(line.format(name) for name in dataset.splits[argument]))
    for path, target in {**links, **{path: work / target for path, target in step.links.items()}}.items():
        link = Path(os.path.normpath(work / path))
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)  # that of an earlier attempt
        link.symlink_to(target)
    for path, text in step.files.items():
        (work / path).parent.mkdir(parents=True, exist_ok=True)
        (work / path).write_text(text)
    for output in step.outputs.values():
        path_of_output = work / output.path
        folder = path_of_output if output.is_folder else path_of_output.parent
        folder.mkdir(parents=True, exist_ok=True)
    behind_links = [dataset.images] if dataset.plain_images in links.values() else []
    return sorted({*links.values(), *behind_links, *dataset.sources})


def collect(work: Path, step: PlannedStep) -> list[str]:
    """Move each output with a * in its path to its fixed place, and return notes for the user.

    Of several matches the one that was written last counts: an earlier attempt may have left others.
    """
    notes = []
    for name, pattern in step.patterns.items():
        target = work / step.outputs[name].path
        matches = [path for path in work.glob(pattern) if _is_written_by_the_script(path, work)]
        if target.is_file() or (target.is_dir() and any(target.iterdir())):  # moved before the check was interrupted
            matches = [path for path in matches if path.stat().st_mtime_ns > target.stat().st_mtime_ns]
            if not matches:
                continue
        if not matches:
            raise UserError(f"it wrote nothing that matches {pattern} in {work}.")
        latest = max(matches, key=lambda path: path.stat().st_mtime_ns)
        if len(matches) > 1:
            notes.append(f"{len(matches)} paths match {pattern}; '{name}' is the latest, {latest.relative_to(work)}")
        if target.is_dir():
            shutil.rmtree(target)
        latest.replace(target)
    return notes


def _is_written_by_the_script(path: Path, work: Path) -> bool:
    """Not so what lies behind a link, such as the checkout and the inputs."""
    inside = path.relative_to(work)
    return path.resolve() == work.resolve() / inside and not {FOUND, ".."} & set(inside.parts)


def _save_labels(path: Path, dataset: Dataset, keys: str) -> None:
    vectors = np.eye(dataset.classes - 1, dtype=np.float32)
    labels = {name: vectors[present].sum(0) for name, present in dataset.labels.items()}
    portable.save(path, labels if keys == "by-name" else {int(name): vector for name, vector in labels.items()})
