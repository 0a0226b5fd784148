"""Copies a run's pseudo-labels into an exported folder, with the page on which to review them."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.files import file_digest
from hfpl_patch.core.hardware import usable_cores
from hfpl_patch.datasets.custom import copying, corrections, sources
from hfpl_patch.exported import doubt, signing
from hfpl_patch.exported.folder import PAGE
from hfpl_patch.exported.provenance import masks_in
from hfpl_patch.exported.review import items, writing
from hfpl_patch.pictures.saving import save_mask
from hfpl_patch.pipeline.events import Listener, Note
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.facts import Run
from hfpl_patch.readers import georeference, photos
from hfpl_patch.readers.palette import VOID
from hfpl_patch.readers.step_files import read_maps, read_mask


@dataclass(frozen=True)
class Cams:
    folder: Path
    has_background: bool


def write(run: Run, source: Path, folder: Path, on_event: Listener) -> None:
    """Under the user's names and at their photos' sizes, if those are not the ones that the steps saw."""
    originals = copying.originals_in(run.workspace.data / run.custom.working_copy) if run.custom else {}
    stems = photos.stems([name for original in originals.values() for name in original.names])
    class_names, images, cams = run.names_of_classes, images_of(run), _cams_of(run)
    known, without_photo = sources.read(run.workspace.data / run.custom.working_copy) if run.custom else {}, []

    def copy(file: Path) -> list[items.Item]:
        made, original = read_mask(file, len(class_names)), originals.get(file.stem)
        mask = photos.enlarged(made, original.size) if original else made
        mask, raster = _with_correction(mask, run, file.stem), _unchanged(known.get(file.stem))
        if raster and (no_data := photos.without_data(raster, photos.header(raster))) is not None:
            mask = np.where(no_data, np.uint8(VOID), mask)
        small, upright = _photo_under(made, images / f"{file.stem}.jpg" if images else None)
        if small is None:
            small = items.small_copy(Image.new("RGB", made.shape[::-1], "grey"))
            without_photo.append(file.stem)
        is_corrected = bool(run.custom and file.stem in run.custom.corrected)
        own_doubt, listed = None if is_corrected else _doubt(made, cams, file.stem, len(class_names)), []
        for name in original.names if original else [f"{file.stem}.jpg"]:
            target = f"pseudo-labels/{stems.get(name, file.stem)}.png"
            (save_mask if is_corrected else signing.save_mask)(folder / target, mask)
            if raster:
                georeference.keep(raster, folder / target)
            item = items.describe(name, mask, target, own_doubt, smoke=run.smoke or run.trial)
            listed.append(item.model_copy(update={"is_corrected": is_corrected}))
            items.save(folder, listed[-1], small, upright)
        return listed

    with ThreadPoolExecutor(min(usable_cores(), copying.MOST_THREADS)) as pool:
        every = [item for own in pool.map(copy, masks_in(source)) for item in own]
    writing.write(folder, every, class_names, "Pseudo-labels")
    if without_photo:
        cause = f"cannot be read in {images}" if images else "are not known before the run's first score"
        on_event(Note(f"{PAGE} shows masks without their photos, which {cause}: {some(sorted(without_photo), 3)}."))
    if count := sum(item.doubt is None and not item.is_corrected for item in every):
        on_event(
            Note(
                f"{count} pseudo-labels get no doubt, since the run has no CAMs of their photos, or they were deleted."
            )
        )


def _with_correction(mask: np.ndarray, run: Run, name: str) -> np.ndarray:
    """The user's own pixels, which the step has seen only at the working size."""
    if not (run.custom and run.custom.corrections and name in run.custom.corrected):
        return mask
    file = run.workspace.data / run.custom.corrections / corrections.FULL / f"{name}.png"
    if not file.exists():
        raise UserError(f"the corrected mask {file} is gone. Repeat the `run` command, which stores it again.")
    true = read_mask(file, len(run.names_of_classes))
    return np.where(true == VOID, mask, true) if np.mean(true == VOID) > 0.5 else true


def _unchanged(source: sources.Source | None) -> Path | None:
    """The user's photo, if it is still there and may be georeferenced."""
    if source is None or not source.path.is_file() or not georeference.may_have(source.path):
        return None
    return source.path if file_digest(source.path) == source.content else None


def images_of(run: Run) -> Path | None:
    """The folder of the photos as the steps saw them."""
    if run.custom:
        return run.workspace.data / run.custom.working_copy / "images"
    return next((step.shown.images for step in run.steps if step.shown), None)


def _photo_under(mask: np.ndarray, path: Path | None) -> tuple[Image.Image | None, np.ndarray]:
    """A small copy of the photo, and the mask turned as that is. The scripts take photos as they are stored."""
    if path is None:
        return None, mask
    try:
        return photos.read(path, items.SIDE), photos.turned_like(mask, photos.header(path).orientation)
    except UserError:
        return None, mask


def _cams_of(run: Run) -> Cams | None:
    step = next((step for step in reversed(run.steps) if "cams" in step.outputs), None)
    record = store.read(step.folder) if step and step.folder else None
    if not (step and record and record.attempt == step.attempt and record.has("cams")):
        return None
    kind = record.declared["cams"].kind if "cams" in record.declared else None
    return Cams(step.outputs["cams"], has_background=kind == "scores") if kind in ("cams", "scores") else None


def _doubt(mask: np.ndarray, cams: Cams | None, name: str, classes: int) -> float | None:
    if cams is None:
        return None
    try:
        return doubt.of_pseudo_label(mask, read_maps(cams.folder / f"{name}.npy", classes, cams.has_background))
    except UserError:
        return None
