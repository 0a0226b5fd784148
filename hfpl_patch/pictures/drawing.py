"""Draws masks and CAMs on photos, and lays pictures out on a sheet."""

import functools
import importlib.util
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from hfpl_patch.readers.palette import PALETTE, VOID

GAP = 4  # pixels
TEXT = 14


@functools.cache
def font(size: int) -> ImageFont.FreeTypeFont:
    """Matplotlib's, as Pillow's own has no accents."""
    spec = importlib.util.find_spec("matplotlib")
    assert spec is not None
    return ImageFont.truetype(Path(str(spec.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf", size)


def fitted(image: Image.Image, side: int) -> Image.Image:
    """Resize to a longer side of `side`."""
    width, height = (max(round(length * side / max(image.size)), 1) for length in image.size)
    return image.resize((width, height), Image.Resampling.BILINEAR)


def overlay(photo: Image.Image, mask: np.ndarray) -> Image.Image:
    """Tint each object in its class's colour, and outline it in white."""
    labels = np.asarray(Image.fromarray(mask).resize(photo.size, Image.Resampling.NEAREST))
    labels = np.where(labels == VOID, np.uint8(0), labels)
    pixels = np.array(photo)
    tinted = cv2.addWeighted(pixels, 0.45, PALETTE[labels], 0.8, 0)
    np.copyto(pixels, tinted, where=labels[..., None] > 0)
    pen = np.ones((2 + max(photo.size) // 800,) * 2, np.uint8)
    pixels[cv2.morphologyEx(labels, cv2.MORPH_GRADIENT, pen) > 0] = 255
    return Image.fromarray(pixels)


def heat_map(photo: Image.Image, strength: np.ndarray) -> Image.Image:
    """Colour a photo by a map in 0..1, from blue to red."""
    levels = (cv2.resize(strength.astype(np.float32), photo.size).clip(0, 1) * 255).astype(np.uint8)
    return Image.blend(photo, Image.fromarray(cv2.applyColorMap(levels, cv2.COLORMAP_TURBO)[..., ::-1]), 0.55)


def with_legend(picture: Image.Image, mask: np.ndarray, names: Sequence[str]) -> Image.Image:
    """Name the mask's classes in the picture's upper left corner."""
    labels = [label for label in np.unique(mask).tolist() if label not in (0, VOID)]
    size = max(min(max(picture.size) // 28, picture.height * 2 // (3 * max(len(labels), 1))), 10)
    draw, margin = ImageDraw.Draw(picture, "RGBA"), size // 4
    for row, label in enumerate(labels or [0]):
        text, top = names[label] if label else "nothing found", row * (size + 2 * margin)
        right = size + 3 * margin + draw.textlength(text, font(size))
        draw.rectangle((0, top, right, top + size + 2 * margin - 1), fill=(255, 255, 255, 220))
        draw.rectangle((margin, top + margin, margin + size, top + margin + size), fill=tuple(PALETTE[label].tolist()))
        draw.text((size + 2 * margin, top + margin + size / 2), text, fill="black", font=font(size), anchor="lm")
    return picture


def with_caption(picture: Image.Image, text: str) -> Image.Image:
    """Write into the picture's lower left corner."""
    draw, size = ImageDraw.Draw(picture, "RGBA"), TEXT - 2
    right = draw.textlength(text, font(size)) + 2 * GAP
    draw.rectangle((0, picture.height - size - GAP - 2, right, picture.height), fill=(0, 0, 0, 170))
    draw.text((GAP, picture.height - 2), text, fill="white", font=font(size), anchor="ld")
    return picture


def sheet(rows: Sequence[tuple[str, Sequence[Image.Image]]], side: int) -> Image.Image:
    """Lay out rows of pictures of at most `side` pixels, each row below its title."""
    heights = [TEXT + 3 * GAP + max((picture.height for picture in row), default=0) for _, row in rows]
    width = max(max(len(row) for _, row in rows), 3) * (side + GAP) + GAP
    page, top = Image.new("RGB", (width, sum(heights) + GAP), "white"), 0
    for (title, row), height in zip(rows, heights, strict=True):
        ImageDraw.Draw(page).text((GAP, top + GAP), title, fill="black", font=font(TEXT))
        for column, picture in enumerate(row):
            page.paste(picture, (GAP + column * (side + GAP), top + TEXT + 3 * GAP))
        top += height
    return page
