"""From one photo to its mask at its own size."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from PIL import Image

from hfpl_patch.exported import doubt, tiling
from hfpl_patch.exported.inference import Inference
from hfpl_patch.readers import photos
from hfpl_patch.readers.palette import labels_in

Read = Callable[[int | None], Image.Image]  # gives the photo, shrunk to that longest side if there is one


@dataclass(frozen=True)
class Segmented:
    mask: np.ndarray
    doubt: float | None


def segment(read: Read, size: photos.Size, inference: Inference, side: int, tile: bool) -> Segmented:
    """`side` is that of a tile, or else the longest at which the network sees the photo."""
    tally, description = doubt.Tally(inference.gives_probabilities), inference.description

    def scores_of(pixels: np.ndarray) -> np.ndarray:
        scores = inference.scores(pixels)
        tally.add(scores)
        return scores

    if tile:
        # Where the training photos were shrunk, so is a tile of their size.
        were_shrunk = description.photo_sides and description.photo_sides[1] > description.longest_side
        seen = min(side, description.longest_side) if were_shrunk else side
        photo = read(round(max(size) * seen / side) if seen < side else None)
        mask = photos.enlarged(tiling.segment(photo, scores_of, len(description.class_names), seen), size)
    elif (working := photos.working_size(size, side)) == size:
        mask = _winners(scores_of(np.asarray(read(None))))
    else:
        scores = scores_of(np.asarray(read(side).resize(working[::-1], Image.Resampling.LANCZOS)))
        mask = photos.strongest({label: scores[label] for label in labels_in(_winners(scores))}, size)
    return Segmented(mask, 1.0 if description.always_has_a_class and not mask.any() else tally.doubt)


def _winners(scores: np.ndarray) -> np.ndarray:
    """As `argmax(0)`, which is slow along that axis."""
    mask, best = np.zeros(scores.shape[1:], np.uint8), scores[0].copy()
    for label in range(1, len(scores)):
        np.maximum(mask, (scores[label] > best) * np.uint8(label), out=mask)
        np.maximum(best, scores[label], out=best)
    return mask
