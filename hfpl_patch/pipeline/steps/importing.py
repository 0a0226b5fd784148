"""The steps that bring in an output which was made elsewhere. They run in this process, and run none of its code."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import digest
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.datasets.digests import Digests
from hfpl_patch.pictures.saving import save_image
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.steps import portable
from hfpl_patch.pipeline.steps.verify import check_output, file_name
from hfpl_patch.readers import arrays, cams, masks, pairing, photos
from hfpl_patch.readers.folders import Folder
from hfpl_patch.readers.step_files import check_size


@dataclass(frozen=True)
class Given:
    """The user's files for one output."""

    files: list[Path]  # one for each id of its split, or the checkpoint
    fingerprint: str


def find(step: PlannedStep, dataset: Dataset, cache: Path) -> Given:
    """Raises unless every file is there."""
    assert step.imports is not None
    ((name, output),) = step.outputs.items()
    if not output.is_folder and not step.imports.is_file():
        raise UserError(f"--from {name}: {step.imports} is not a file.")
    if not output.is_folder:
        files = [step.imports]
    else:
        is_masks = output.kind == "masks"
        folder = pairing.mask_folder(step.imports) if is_masks else Folder(step.imports, arrays.SUFFIXES)
        names = [_users_name(photo, dataset, folder) for photo in dataset.splits[output.split]]
        files = folder.locate(names, file_name(output, ""))
    by_folder: dict[Path, list[str]] = {}
    for file in files:
        by_folder.setdefault(file.parent, []).append(file.name)
    known = {parent: Digests(cache).of(parent, names) for parent, names in by_folder.items()}
    return Given(files, digest([known[file.parent][file.name] for file in files]))


def _users_name(photo: str, dataset: Dataset, folder: Folder) -> str:
    names = dataset.originals[photo].names if photo in dataset.originals else [photo]
    return next((name for name in (*names, photo) if name in folder), names[0])


def bring(step: PlannedStep, given: Given, work: Path, dataset: Dataset, is_smoke: bool) -> tuple[str, ...]:
    """Write the output as the pipeline's own step would have, and verify it alike. Returns what was assumed."""
    assert step.imports is not None
    (output,) = step.outputs.values()
    target = work / output.path
    notes: tuple[str, ...] = ()
    (target if output.is_folder else work).mkdir(parents=True, exist_ok=True)
    if output.is_folder:
        copier = _Copier(
            step.imports, dict(zip(dataset.splits[output.split], given.files, strict=True)), dataset, is_smoke
        )
        notes = (
            copier.masks(target) if output.kind == "masks" else copier.maps(target, output.kind, step.spec.stacked_as)
        )
    else:
        _copy_tensors(given.files[0], target)
        if not step.spec.loads_into:
            notes = ("is not compared with the network, as the manifest names none in `loads_into`",)
    check_output(output, target, dataset)
    return tuple(f"{step.imports} {note}" for note in notes)


def _copy_tensors(source: Path, target: Path) -> None:
    """Keep only the tensors of a checkpoint, since the scripts unpickle whatever they get."""
    import torch

    from hfpl_patch.adapters import torch_files

    def tensors(content: Any) -> Any:
        if not isinstance(content, dict):
            return content if isinstance(content, torch.Tensor) else None
        inner = {str(key).removeprefix("module."): tensors(value) for key, value in content.items()}
        return {key: value for key, value in inner.items() if value is not None} or None

    try:
        if torch_files.is_tar(str(source)):
            raise ValueError("it has torch's oldest format, which can run code as it loads")
        content = torch_files.load_tensors(str(source)).content
    except Exception as error:  # a pickle that is cut short or foreign can raise anything
        raise UserError(f"{source} is not a readable checkpoint of torch's ({error}).") from error
    torch.save(tensors(content), target)


@dataclass(frozen=True)
class _Copier:
    folder: Path
    files: dict[str, Path]  # by id
    dataset: Dataset
    is_smoke: bool  # whose photos are shrunk, so that any size will do

    def masks(self, target: Path) -> tuple[str, ...]:
        classes, names = self.dataset.classes, self.dataset.class_names
        census = masks.census_of(list(self.files.values()), classes)
        coding = pairing.mask_coding(self.folder, census, classes, asked="auto", option=None, names=names)
        strange = 0
        for photo, file in self.files.items():
            mask = coding.read(file)
            strange += not set(np.unique(mask).tolist()) <= {0, 255, *(c + 1 for c in self.dataset.labels[photo])}
            save_image(target / f"{photo}.png", Image.fromarray(photos.sampled(mask, self._size(photo, mask.shape))))
        if 2 * strange > len(self.files):
            raise UserError(
                f"{strange} of the {len(self.files)} masks in {self.folder} show a class that their photo's labels "
                f"lack. They must number the classes as this dataset does: 1 is {names[1]}."
            )
        return coding.notes

    def maps(self, target: Path, kind: str, stacked_as: str | None) -> tuple[str, ...]:
        labels = [{label + 1 for label in self.dataset.labels[photo]} for photo in self.files]
        coding = cams.decide(list(self.files.values()), self.dataset.classes, present=labels.__getitem__)
        if coding.kind != kind:
            need = "with" if kind == "scores" else "without"
            raise UserError(f"this baseline needs maps {need} one for the background, unlike those in {self.folder}.")
        for photo, file in self.files.items():
            maps = {
                label if kind == "scores" else label - 1: cv2.resize(values, self._size(photo, values.shape)[::-1])
                for label, values in coding.read(file).items()
            }
            content = {"keys": np.array(list(maps)), stacked_as: np.stack(list(maps.values()))} if stacked_as else maps
            portable.save(target / f"{photo}.npy", content)
        return coding.notes

    def _size(self, photo: str, found: tuple[int, ...]) -> tuple[int, int]:
        """The size that the steps need. A file may have that of the user's photo instead."""
        size, original = self.dataset.size(photo), self.dataset.originals.get(photo)
        if found != size and not self.is_smoke:
            check_size(self.files[photo], found, original.size if original else size)
        return size
