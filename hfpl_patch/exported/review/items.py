"""What the review keeps of each photo: a small copy, and its mask as a layer to lay over that.

The layer's file also holds the photo's figures. So the folder itself is the record, even after a killed `predict`.
"""

import hashlib
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from urllib.parse import quote, unquote_to_bytes

import numpy as np
from PIL import Image
from pydantic import ValidationError

from hfpl_patch.core import stored
from hfpl_patch.core.files import file_digest
from hfpl_patch.exported import signing
from hfpl_patch.pictures import drawing
from hfpl_patch.readers import photos
from hfpl_patch.readers.folders import as_text
from hfpl_patch.readers.palette import VOID

PICTURES = "review"  # the folder
SIDE, QUALITY = 1024, 80  # of the small copies
COLOURS = 2  # the first were those of the masks


class Origin(stored.Record):
    """Tells one photo from another of the same name. Digests, as the folder may be passed on."""

    place: str
    content: str


class Item(stored.Record):
    name: str  # the photo's, as text
    mask: str  # relative to the page, with its bytes escaped as in a URL
    overlay: str | None = None  # likewise
    width: int
    height: int
    pixels: dict[int, int]  # of each class that the mask has, without the background and void
    has_background: bool
    doubt: float | None
    smoke: bool  # whether it is from an untrained network
    origin: Origin | None = None
    model: str | None = None  # that made the mask; not known before release 0.4
    is_corrected: bool = False
    colours: int = 1  # the edition of the layer's colours

    @property
    def key(self) -> str:
        return key_of(self.mask)

    @property
    def areas(self) -> dict[int, float]:
        """Each class's share of the photo, the largest first."""
        largest_first = sorted(self.pixels.items(), key=lambda pair: -pair[1])
        return {label: count / (self.width * self.height) for label, count in largest_first}


def describe(
    name: str,
    mask: np.ndarray,
    file: str,
    doubt: float | None,
    *,
    smoke: bool,
    overlay: str | None = None,
    origin: Origin | None = None,
) -> Item:
    """`file` and `overlay` are relative paths."""
    counts = Image.fromarray(mask).histogram()
    return Item(
        name=as_text(name),
        mask=address_of(file),
        overlay=overlay and address_of(overlay),
        width=mask.shape[1],
        height=mask.shape[0],
        pixels={label: count for label, count in enumerate(counts) if count and label not in (0, VOID)},
        has_background=counts[0] > 0,
        doubt=doubt,
        smoke=smoke,
        origin=origin,
        colours=COLOURS,
    )


def origin_of(photo: Path) -> Origin:
    return Origin(place=_short_digest(os.fsencode(photo.resolve())), content=file_digest(photo)[:16])


def address_of(file: str) -> str:
    return quote(os.fsencode(file))


def file_of(address: str) -> str:
    return os.fsdecode(unquote_to_bytes(address))


def key_of(address: str) -> str:
    """The name of a photo's pictures. Its own might not survive a URL, a ZIP file or another system."""
    return _short_digest(address.encode())


def _short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def small_copy(photo: Image.Image) -> Image.Image:
    height, width = photos.within((photo.height, photo.width), SIDE)
    return photo.resize((width, height), Image.Resampling.BILINEAR, reducing_gap=1)


def save(folder: Path, item: Item, small: Image.Image, mask: np.ndarray) -> None:
    """`small` is from `small_copy`. The mask may have any size."""
    signing.save_overlay(folder / PICTURES / f"{item.key}.jpg", small, QUALITY)
    save_layer(folder, item, photos.sampled(mask, (small.height, small.width)))


def save_layer(folder: Path, item: Item, mask: np.ndarray) -> None:
    signing.save_png(layer_of(folder, item), drawing.layer(mask), note=item.model_dump_json())


def layer_of(folder: Path, item: Item) -> Path:
    return folder / PICTURES / f"{item.key}.png"


def read(folder: Path, key: str) -> Item | None:
    """None if the folder has no such photo, or if the user has deleted its mask."""
    try:
        item = Item.model_validate_json(signing.note_of(folder / PICTURES / f"{key}.png"))
    except ValidationError:
        return None
    return item if item.key == key and (folder / file_of(item.mask)).exists() else None


def others(folder: Path, known: Collection[str]) -> Iterator[Item]:
    """All of the folder, except those with the keys `known`."""
    keys = (path.stem for path in (folder / PICTURES).glob("[!.]*.png"))
    return filter(None, (read(folder, key) for key in keys if key not in known))
