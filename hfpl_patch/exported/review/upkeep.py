"""Brings the review of a photo up to date without the photo: after its mask was corrected, or after an upgrade."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from hfpl_patch.core.errors import UserError, warn
from hfpl_patch.exported import signing
from hfpl_patch.exported.review import items
from hfpl_patch.exported.review.items import Item
from hfpl_patch.pictures import drawing
from hfpl_patch.readers import photos, signs
from hfpl_patch.readers.pairing import read_alone


def refreshed(folder: Path, item: Item, class_names: Sequence[str]) -> Item:
    file, layer = folder / items.file_of(item.mask), items.layer_of(folder, item)
    try:
        if file.stat().st_mtime_ns >= layer.stat().st_mtime_ns and not signs.is_ours(file):
            return _corrected(folder, item, read_alone(file, class_names))
        if item.colours != items.COLOURS:
            item = item.model_copy(update={"colours": items.COLOURS})
            with Image.open(layer) as old:
                old.putpalette(drawing.LAYER_COLOURS.tobytes())
                signing.save_png(layer, old, note=item.model_dump_json())
    except UserError as error:
        warn(f"The review shows {item.name} as it was before: {error}")
    return item


def _corrected(folder: Path, item: Item, mask: np.ndarray) -> Item:
    """Its overlay at full size still shows the network's mask, so the page no longer links to that."""
    new = items.describe(item.name, mask, items.file_of(item.mask), None, smoke=False, origin=item.origin)
    new = new.model_copy(update={"model": item.model, "is_corrected": True})
    items.save_layer(folder, new, photos.sampled(mask, photos.within((new.height, new.width), items.SIDE)))
    return new
