"""The report's pictures of photos: each variant's masks and CAMs, and where the losses gained and lost most.

Each is a JPEG with a row for each photo, or None if the runs do not allow it or their files have gone.
"""

import contextlib
import io
from dataclasses import dataclass

import numpy as np
from PIL import Image

from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets.custom import copying
from hfpl_patch.datasets.dataset import open_image
from hfpl_patch.pictures import drawing
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.facts import Run, Shown
from hfpl_patch.pipeline.steps.score import by_photo
from hfpl_patch.readers.step_files import read_maps, read_mask
from hfpl_patch.report.groups import NAMES, STAGES, Group
from hfpl_patch.scoring.evaluate import SUFFIXES, predicted_mask

SIDE = 190  # pixels, the longer side of a picture
FIRST, EXTREMES = 4, 2  # photos
CAMS = "score-cams"
Row = tuple[str, list[Image.Image]]


@dataclass(frozen=True)
class _Stage:
    """One stage of each variant's run with the lowest seed."""

    step: str
    runs: dict[str, Run]  # by the losses

    @classmethod
    def of(cls, group: Group, step: str) -> "_Stage":
        runs = {}
        for losses, variant in group.variants.items():
            having = (
                run for _, run in sorted(variant.runs.items()) if any(s.name == step and s.shown for s in run.steps)
            )
            if run := next(having, None):
                runs[losses] = run
        return cls(step, runs)

    @classmethod
    def last_of(cls, group: Group) -> "_Stage":
        """The latest that the most variants have reached."""
        return max((cls.of(group, step) for step in STAGES), key=lambda stage: len(stage.runs))

    @property
    def run(self) -> Run:
        return next(iter(self.runs.values()))

    def shown(self, run: Run | None = None) -> Shown:
        shown = (run or self.run).step(self.step).shown
        assert shown is not None
        return shown

    def titles(self, ids: list[str]) -> list[str]:
        """The photos' names as the user knows them."""
        with contextlib.suppress(UserError):
            if self.run.custom:
                originals = copying.originals_in(self.run.workspace.data / self.run.custom.working_copy)
                return [originals[name].names[0] for name in ids]
        return ids

    def photo(self, name: str) -> tuple[Image.Image, tuple[int, int]]:
        """At the gallery's size, with its own height and width."""
        with open_image(self.shown().images / f"{name}.jpg") as image:
            size = (image.height, image.width)
            image.draft("RGB", (SIDE, SIDE))
            return drawing.fitted(image.convert("RGB"), SIDE), size

    def overlays(self, name: str) -> list[Image.Image]:
        (photo, size), names = self.photo(name), self.run.names_of_classes
        masks: dict[str, np.ndarray] = {}
        if self.run.scores_of(self.step):
            masks["ground truth"] = read_mask(self.shown().masks / f"{name}.png", len(names))
        for losses, run in self.runs.items():
            shown, scores = self.shown(run), run.scores_of(self.step)
            path = shown.predictions / (name + SUFFIXES[shown.kind])
            masks[NAMES[losses]] = predicted_mask(
                path, shown.kind, len(names), size, scores.threshold if scores else None
            )
        row = [] if "ground truth" in masks else [drawing.with_caption(photo.copy(), "photo")]
        for caption, mask in masks.items():
            small = np.asarray(Image.fromarray(mask).resize(photo.size, Image.Resampling.NEAREST))
            row.append(drawing.with_caption(drawing.with_legend(drawing.overlay(photo, small), small, names), caption))
        return row

    def heat_maps(self, name: str) -> list[Image.Image]:
        photo, _ = self.photo(name)
        row = [drawing.with_caption(photo.copy(), "photo")]
        for losses, run in self.runs.items():
            shown = self.shown(run)
            maps = read_maps(shown.predictions / f"{name}.npy", len(run.names_of_classes), shown.kind == "scores")
            objects = [values for label, values in maps.items() if label] or [np.zeros((1, 1))]
            row.append(drawing.with_caption(drawing.heat_map(photo, np.maximum.reduce(objects)), NAMES[losses]))
        return row


def gallery(group: Group) -> bytes | None:
    """Show the first photos of the split: nothing is picked by eye."""
    stage = _Stage.last_of(group)
    if not stage.runs or (stage.shown().kind == "cams" and not stage.run.scores_of(stage.step)):  # so no threshold
        return None
    with contextlib.suppress(UserError):
        ids = stage.shown().ids[:FIRST]
        return _jpeg(list(zip(stage.titles(ids), map(stage.overlays, ids), strict=True)))
    return None


def which_photos(group: Group) -> dict[str, str]:
    """What kind of photos the pictures of masks and those of CAMs show."""

    def kind(stage: _Stage) -> str:
        if not stage.runs:
            return ""
        record = store.read_or_warn(folder) if (folder := stage.run.step(stage.step).folder) else None
        split = record.identity["score"]["split"] if record else "eval" if stage.step == "score-final" else "train"
        is_validation = split == "val" or (split == "eval" and stage.run.split == "val")
        return "held-out" if is_validation and (not stage.run.custom or stage.run.custom.held_out) else "training"

    return {"masks": kind(_Stage.last_of(group)), "cams": kind(_Stage.of(group, CAMS))}


def heat_maps(group: Group) -> bytes | None:
    stage = _Stage.of(group, CAMS)
    with contextlib.suppress(UserError):
        if stage.runs and stage.shown().kind != "masks":
            ids = stage.shown().ids[:FIRST]
            return _jpeg(list(zip(stage.titles(ids), map(stage.heat_maps, ids), strict=True)))
    return None


def extremes(group: Group) -> bytes | None:
    """Show the photos whose own J rose and fell most, from the baseline to the variant with the most losses."""
    stage = _Stage.last_of(group)
    if "none" not in stage.runs or len(stage.runs) < 2:
        return None
    other = list(stage.runs)[-1]
    before, after = (by_photo(stage.runs[losses].step(stage.step).folder) for losses in ("none", other))
    ranked = sorted(before.keys() & after.keys(), key=lambda name: (before[name] - after[name], name))
    ids = [name for name in ranked[:EXTREMES] if after[name] > before[name]]
    ids += [name for name in ranked[::-1][:EXTREMES] if after[name] < before[name]]
    titles = [
        f"{'Gain' if after[name] > before[name] else 'Loss'}: J {before[name]:.0f} to {after[name]:.0f} "
        f"with {NAMES[other]}, on {title}"
        for name, title in zip(ids, stage.titles(ids), strict=True)
    ]
    with contextlib.suppress(UserError):
        return _jpeg(list(zip(titles, map(stage.overlays, ids), strict=True))) if ids else None
    return None


def _jpeg(rows: list[Row]) -> bytes:
    buffer = io.BytesIO()
    drawing.sheet(rows, SIDE).save(buffer, "JPEG", quality=88, subsampling=0)
    return buffer.getvalue()
