"""Converts a photo with an ICC profile to sRGB, on which the networks were trained."""

import functools
import io
import itertools

import numpy as np
from PIL import Image, ImageCms

SAME, FAR = 1.5, 12.0  # mean changes of a colour, in 0..255. Display P3 and Adobe RGB lie between, ProPhoto above
PROBES = Image.fromarray(np.array([list(itertools.product(range(64, 193, 32), repeat=3))], np.uint8))


@functools.lru_cache(maxsize=16)
def _transform(profile: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    """None for a profile that is damaged or of another mode. A viewer passes over those too."""
    try:
        flags = ImageCms.Flags.NOCACHE  # so that threads can share it
        return ImageCms.buildTransform(io.BytesIO(profile), ImageCms.createProfile("sRGB"), mode, "RGB", flags=flags)
    except (ImageCms.PyCMSError, OSError):
        return None


@functools.lru_cache(maxsize=16)
def change(profile: bytes | None, mode: str) -> float:
    """By how much the conversion moves a colour, on average."""
    mode = "CMYK" if mode == "CMYK" else "RGB"
    if not profile or not (transform := _transform(profile, mode)):
        return 0
    return float(np.abs(np.asarray(transform.apply(PROBES.convert(mode)), float) - np.asarray(PROBES)).mean())


def in_srgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    """An image in RGB or CMYK. One that is in sRGB already, or nearly, is returned as it is."""
    if profile is None or image.mode not in ("RGB", "CMYK") or change(profile, image.mode) < SAME:
        return image
    transform = _transform(profile, image.mode)
    assert transform is not None
    converted = transform.apply(image, image if image.mode == "RGB" else None)
    converted.info.pop("icc_profile", None)
    return converted
