"""The sign in each mask that hfpl-patch hands out. It tells the network's own masks from those that were corrected."""

import zlib
from pathlib import Path

from PIL import Image

from hfpl_patch.core.errors import UserError, is_passing_fault
from hfpl_patch.readers.pixels import IMAGE_FAULTS, open_within_limit

SIGN = "hfpl-patch predict"


def checksum(image: Image.Image) -> str:
    """Of the pixels, since a paint program may keep the sign."""
    return f"{zlib.crc32(image.tobytes()):08x}"


def is_ours(path: Path, look_at_pixels: bool = True) -> bool:
    try:
        with open_within_limit(path) as image:
            if SIGN in image.info:
                return not look_at_pixels or image.info[SIGN] == checksum(image)
            return image.info.get("comment") == SIGN.encode()
    except (*IMAGE_FAULTS, UserError) as error:
        if is_passing_fault(error):
            raise
        return False
