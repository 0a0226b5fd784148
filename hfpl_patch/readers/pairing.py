"""Pairs each prediction with its true mask, and settles how both folders are read."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hfpl_patch.core.errors import UserError
from hfpl_patch.readers import arrays, cams, masks, pixels
from hfpl_patch.readers.cams import Coding as CamCoding
from hfpl_patch.readers.folders import Folder, without_suffix
from hfpl_patch.readers.palette import VOID


@dataclass(frozen=True, kw_only=True)
class Formats:
    """What the user has said about the files. The fields are named after the options of `eval`."""

    predictions_as: str = "auto"
    truth_as: str = "auto"
    first_class: int | None = None
    cam_range: str = "auto"
    class_names: Sequence[str] = ()  # by which a labelmap's colours find their classes


@dataclass(frozen=True, kw_only=True)
class Pairing:
    predictions: list[Path]
    truths: list[Path]
    read_truth: Callable[[Path], np.ndarray]
    read_mask: Callable[[Path], np.ndarray] | None = None  # for predictions that are masks
    cams: CamCoding | None = None  # for the others
    notes: tuple[str, ...] = ()

    @property
    def kind(self) -> str:
        return self.cams.kind if self.cams else "masks"


def mask_folder(path: Path) -> Folder:
    """The masks in a folder: images, or else arrays, as labelme also writes them."""
    images = Folder(path, pixels.SUFFIXES)
    return images if images.files else Folder(path, arrays.SUFFIXES)


def names_in(truths: Path) -> list[str]:
    """The name of every mask in a folder."""
    folder = mask_folder(truths)
    if not folder.files:
        raise UserError(f"{truths} holds no .png masks. JPEG will not do, as it changes the class ids.")
    return [without_suffix(name) for name in folder.files]


def pair(
    predictions: Path, truths: Path, ids: Sequence[str], classes: int, kind: str | None, given: Formats
) -> Pairing:
    """Find the files of `ids`, and decide on each folder's coding. Without `kind`, that is detected too."""
    images, others = Folder(predictions, pixels.SUFFIXES), Folder(predictions, arrays.SUFFIXES)
    if kind is None and ids[0] in images and ids[0] in others:
        both = " and ".join(folder.matches(ids[0])[0] for folder in (images, others))
        raise UserError(f"{predictions} holds both {both}. Choose with --kind.")
    are_masks = kind == "masks" or (kind is None and len(images.files) >= len(others.files))
    predicted = mask_folder(predictions).locate(ids, ".png") if are_masks else others.locate(ids, ".npy")
    true = mask_folder(truths).locate(ids, ".png")
    if kind is None and not are_masks and _is_mask(arrays.load(predicted[0]), classes):
        are_masks = True
    census = masks.census_of(true, classes, keep=True)
    truth = mask_coding(truths, census, classes, given.truth_as, option="--truth-as", names=given.class_names)
    if given.truth_as == "auto" and not _has_a_class(truth, census):
        raise UserError(
            f"{truths} holds only background and void (255), so any prediction without an object would be perfect. "
            "If 255 is your one class, pass --classes 1; to score it as it is, --truth-as ids."
        )
    notes = [f"{truths} {note}" for note in truth.notes]
    read_truth = functools.partial(truth.read_counted, census)
    if are_masks:
        census = masks.census_of(predicted, classes, keep=True)
        coding = mask_coding(predictions, census, classes, given.predictions_as, "--predictions-as", given.class_names)
        notes += [f"{predictions} {note}" for note in coding.notes]
        read_mask = functools.partial(coding.read_counted, census)
        return Pairing(
            predictions=predicted, truths=true, read_truth=read_truth, read_mask=read_mask, notes=tuple(notes)
        )
    maps = cams.decide(
        predicted,
        classes,
        present=lambda index: set(truth.translate(census.files[true[index]], true[index]).tolist()) - {0, VOID},
        kind=kind,
        counts_from=given.first_class,
        asked_range=given.cam_range,
    )
    notes += [f"{predictions} {note}" for note in maps.notes]
    return Pairing(predictions=predicted, truths=true, read_truth=read_truth, cams=maps, notes=tuple(notes))


def mask_coding(
    folder: Path, census: masks.Census, classes: int, asked: str, option: str | None, names: Sequence[str]
) -> masks.Coding:
    """Decide on the coding of a folder of masks, with the labelmap.txt in or beside it if there is one."""
    table = None
    if (labelmap := masks.labelmap_beside(folder)) and census.colours:
        own, table = masks.read_labelmap(labelmap)
        if not census.colours.keys() <= table.keys():
            table = None  # it describes another folder
        elif set(own[1:]) <= set(names):
            table = {c: label if label in (0, VOID) else names.index(own[label]) for c, label in table.items()}
        elif len(own) > classes:
            raise UserError(f"{labelmap} has {len(own) - 1} classes, not {classes - 1}. Give it as --classes.")
    return masks.decide(census, classes, asked=asked, option=option, labelmap=table)


def read_alone(file: Path, names: Sequence[str]) -> np.ndarray:
    """The class ids of one mask that a paint program may have saved in any way."""
    census = masks.census_of([file], len(names))
    return mask_coding(file.parent, census, len(names), "auto", option=None, names=names).read(file)


def _has_a_class(coding: masks.Coding, census: masks.Census) -> bool:
    """Whether any mask has an object, or else none has void: a few photos of nothing are no cause for doubt."""
    has_void = False
    for path, used in census.files.items():
        labels = set(coding.translate(used, path).tolist())
        if labels - {0, VOID}:
            return True
        has_void |= VOID in labels
    return not has_void


def _is_mask(content: object, classes: int) -> bool:
    if not isinstance(content, np.ndarray) or np.squeeze(content).ndim != 2 or content.dtype.kind not in "biu":
        return False
    return classes > 2 or set(np.unique(content).tolist()) <= {0, 1, VOID}
