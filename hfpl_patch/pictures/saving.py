"""Saves photos and masks, whole or not at all."""

import io
from pathlib import Path

import numpy as np
from PIL import Image

from hfpl_patch.core.files import write_atomic
from hfpl_patch.readers.palette import PALETTE

JPEG_SIDE = 65_500  # the longest that the format allows


def save_image(path: Path, image: Image.Image) -> None:
    buffer = io.BytesIO()
    image.save(buffer, "PNG" if path.suffix == ".png" else "JPEG", quality=95)
    write_atomic(path, buffer.getvalue())


def save_mask(path: Path, mask: np.ndarray) -> None:
    image = Image.fromarray(mask)
    image.putpalette(PALETTE.tobytes())
    save_image(path, image)
