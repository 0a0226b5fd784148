"""The steps that score an output. They run in this process."""

from pathlib import Path
from typing import Any

import numpy as np

from hfpl_patch.core import stored
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records.facts import Shown
from hfpl_patch.scoring.evaluate import of_a_step, score_pairs
from hfpl_patch.scoring.scores import Scores

SHOWN = 6  # images that the report shows
BY_PHOTO, VERSION = "by-photo.json", 1


class ByPhoto(stored.Record):
    """The J of each photo on its own, by which the report finds the largest gains and losses."""

    J: dict[str, float]


def shown_ids(dataset: Dataset, split: str) -> list[str]:
    return (dataset.masked(split) or dataset.splits[split])[:SHOWN]


def score(step: PlannedStep, inputs: dict[str, Path], dataset: Dataset, folder: Path) -> dict[str, Any]:
    """Score the step's one input where there are masks, and return the fields of its record."""
    assert step.spec.score is not None
    (predictions,), (source,) = inputs.values(), step.inputs.values()
    split, kind = step.spec.score.split, source.output.kind
    shown = Shown(
        images=dataset.images, masks=dataset.masks, predictions=predictions, kind=kind, ids=shown_ids(dataset, split)
    )
    ids = dataset.masked(split)
    if not ids:
        return {"shown": shown}
    first, last, stride = step.spec.score.thresholds or (0, 0, 1)
    thresholds = np.arange(first, last + stride / 2, stride).round(6).tolist()
    files, each = of_a_step(predictions, dataset.masks, ids, dataset.classes, kind), list[float]()
    found = score_pairs(files, dataset.classes, thresholds, each=each.append)
    by_photo = {name: round(value, 2) for name, value in zip(ids, each, strict=True)}
    stored.write(folder / BY_PHOTO, ByPhoto(J=by_photo), VERSION)
    return {"scores": Scores.model_validate({**found, "split": split}), "shown": shown}


def by_photo(folder: Path | None) -> dict[str, float]:
    """Empty for a step that scored nothing, or that release 0.1 made."""
    found = folder and stored.read_or_warn(folder / BY_PHOTO, ByPhoto, VERSION)
    return found.J if found else {}
