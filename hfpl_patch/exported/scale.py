"""Compares the photos to predict with the training photos. A network knows its classes at one scale only."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hfpl_patch.core.errors import some
from hfpl_patch.exported.folder import LARGEST_SIDE, Description
from hfpl_patch.readers.photos import SHORTEST_SIDE, Size

FAR = 2  # times


def sides_of(sizes: Sequence[Size]) -> tuple[int, int, int]:
    """The 5th, 50th and 95th percentile of the photos' longer sides."""
    low, median, high = np.percentile([max(size) for size in sizes], [5, 50, 95], method="nearest").tolist()
    return low, median, high


def tile_side(description: Description) -> int:
    """The side of a tile that shows as much as a training photo."""
    return (
        min(max(description.photo_sides[1], SHORTEST_SIDE), LARGEST_SIDE)
        if description.photo_sides
        else description.longest_side
    )


def remarks(description: Description, sizes: Mapping[Path, Size], tile: int | None) -> list[str]:
    """`tile` is the side of the tiles, if the photos are cut into any."""
    if description.photo_sides is None:
        return []
    (low, median, high), fitting = description.photo_sides, tile_side(description)
    trained = f"The training photos were about {median} pixels long."
    if tile is not None:
        is_far = tile > FAR * high or FAR * tile < min(low, description.longest_side)
        return [f"{trained} Tiles of {tile} show things at another scale; --tile --size {fitting} fits."] * is_far
    found = []
    if large := sorted(path.name for path, size in sizes.items() if max(size) > FAR * high):
        found.append(
            f"{trained} {len(large)} photos are over twice as large: {some(large, 3)}. If they show a wider scene, and "
            f"not the same scene in finer detail, their masks may be wrong. Then pass --tile --size {fitting}."
        )
    if small := sorted(
        path.name for path, size in sizes.items() if FAR * max(size) < min(low, description.longest_side)
    ):
        found.append(
            f"{trained} {len(small)} photos are under half as large: {some(small, 3)}. If they are crops, their masks "
            "may have wrong classes. Then predict the photos that they were cut from."
        )
    return found
