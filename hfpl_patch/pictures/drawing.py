"""Draws masks and CAMs on photos, and lays pictures out on a sheet."""

from collections.abc import Sequence

import cv2
import numpy as np
from PIL import Image, ImageDraw

from hfpl_patch.core.errors import some, warn
from hfpl_patch.pictures import fonts
from hfpl_patch.pictures.colours import COLOURS
from hfpl_patch.pictures.fonts import font
from hfpl_patch.readers.folders import as_text
from hfpl_patch.readers.palette import VOID, labels_in

GAP = 4  # pixels
TEXT = 14
BAND = 4_000_000  # pixels that are tinted at once
LAYER_COLOURS = COLOURS  # void stands for the outline
NO_FONT = "Each ? stands for a letter that no installed font can draw."


def fitted(image: Image.Image, side: int) -> Image.Image:
    """Resize to a longer side of `side`."""
    width, height = (max(round(length * side / max(image.size)), 1) for length in image.size)
    return image.resize((width, height), Image.Resampling.BILINEAR)


def overlay(photo: Image.Image, mask: np.ndarray) -> Image.Image:
    """Tint each object in its class's colour, and outline it in white."""
    picture = photo.copy()
    tint(picture, np.asarray(Image.fromarray(mask).resize(photo.size, Image.Resampling.NEAREST)))
    return picture


def tint(photo: Image.Image, mask: np.ndarray) -> None:
    """Like `overlay`, in place and band by band: a large photo leaves no room for a copy."""
    reach, rows = 2 + max(photo.size) // 800, max(BAND // photo.width, 1)
    for top in range(0, photo.height, rows):
        first, bottom = max(top - reach, 0), min(top + rows, photo.height)
        around, own = mask[first : bottom + reach], slice(top - first, bottom - first)
        around = np.where(around == VOID, np.uint8(0), around)
        outline = cv2.morphologyEx(around, cv2.MORPH_GRADIENT, np.ones((reach, reach), np.uint8))[own]
        pixels, labels = np.array(photo.crop((0, top, photo.width, bottom))), around[own]
        cv2.copyTo(cv2.addWeighted(pixels, 0.45, cv2.applyColorMap(labels, COLOURS[:, None]), 0.55, 0), labels, pixels)
        cv2.copyTo(np.full_like(pixels, 255), outline, pixels)
        photo.paste(Image.fromarray(pixels), (0, top))


def layer(mask: np.ndarray) -> Image.Image:
    """The tint and the outline of `overlay` alone, as a transparent picture to lay over the photo."""
    labels = np.where(mask == VOID, np.uint8(0), mask)
    labels[cv2.morphologyEx(labels, cv2.MORPH_GRADIENT, np.ones((2, 2), np.uint8)) > 0] = VOID
    picture = Image.fromarray(labels)
    picture.putpalette(LAYER_COLOURS.tobytes())
    picture.info["transparency"] = bytes([0, *[140] * (VOID - 1), 255])
    return picture


def heat_map(photo: Image.Image, strength: np.ndarray) -> Image.Image:
    """Colour a photo by a map in 0..1, from blue to red."""
    levels = (cv2.resize(strength.astype(np.float32), photo.size).clip(0, 1) * 255).astype(np.uint8)
    return Image.blend(photo, Image.fromarray(cv2.applyColorMap(levels, cv2.COLORMAP_TURBO)[..., ::-1]), 0.55)


def with_legend(picture: Image.Image, mask: np.ndarray, names: Sequence[str]) -> Image.Image:
    """Name the mask's classes in the picture's upper left corner. A name that no font can draw gets its number."""
    labels = [label for label in labels_in(mask) if label not in (0, VOID)]
    size = max(min(max(picture.size) // 28, picture.height * 2 // (3 * max(len(labels), 1))), 10)
    draw, margin = ImageDraw.Draw(picture, "RGBA"), size // 4
    for row, label in enumerate(labels or [0]):
        text, top = names[label] if label else "nothing found", row * (size + 2 * margin)
        face = fonts.font_for(text, size)
        if face is None:
            text, face = f"class {label}", font(size)
            _explain_numbers(names)
        right = size + 3 * margin + draw.textlength(text, face)
        draw.rectangle((0, top, right, top + size + 2 * margin - 1), fill=(255, 255, 255, 220))
        draw.rectangle((margin, top + margin, margin + size, top + margin + size), fill=tuple(COLOURS[label].tolist()))
        draw.text((size + 2 * margin, top + margin + size / 2), text, fill="black", font=face, anchor="lm")
    return picture


def _explain_numbers(names: Sequence[str]) -> None:
    key = [f"{label} is {name}" for label, name in enumerate(names) if not fonts.font_for(name, TEXT)]
    warn(f"No installed font can draw some class names, so legends show numbers: {some(key, 20)}. {fonts.CURE}")


def with_caption(picture: Image.Image, text: str) -> Image.Image:
    """Write into the picture's lower left corner."""
    draw, size = ImageDraw.Draw(picture, "RGBA"), TEXT - 2
    right = draw.textlength(text, font(size)) + 2 * GAP
    draw.rectangle((0, picture.height - size - GAP - 2, right, picture.height), fill=(0, 0, 0, 170))
    draw.text((GAP, picture.height - 2), text, fill="white", font=font(size), anchor="ld")
    return picture


def sheet(rows: Sequence[tuple[str, Sequence[Image.Image]]], side: int) -> Image.Image:
    """Lay out rows of pictures of at most `side` pixels, each row below its title."""
    rows = [(as_text(title), row) for title, row in rows]  # a file's name need not be Unicode
    if not all(fonts.font_for(title, TEXT) for title, _ in rows):
        rows = [*((_drawable(title), row) for title, row in rows), (NO_FONT, [])]
        warn(f"No installed font can draw some titles of a sheet, so it shows ? for their letters. {fonts.CURE}")
    heights = [TEXT + 3 * GAP + max((picture.height for picture in row), default=0) for _, row in rows]
    width = max(max(len(row) for _, row in rows), 3) * (side + GAP) + GAP
    page, top = Image.new("RGB", (width, sum(heights) + GAP), "white"), 0
    for (title, row), height in zip(rows, heights, strict=True):
        ImageDraw.Draw(page).text((GAP, top + GAP), title, fill="black", font=fonts.font_for(title, TEXT))
        for column, picture in enumerate(row):
            page.paste(picture, (GAP + column * (side + GAP), top + TEXT + 3 * GAP))
        top += height
    return page


def _drawable(title: str) -> str:
    return title if fonts.font_for(title, TEXT) else "".join(letter if letter.isascii() else "?" for letter in title)
