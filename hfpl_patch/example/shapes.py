"""Generated photos with masks. Only a small mark tells an object's class; its outline is for FSL to find.

Every fourth photo has no object. Without those, a network could as well take the ground for the object, or know a
class by the absence of the others, and the seed would decide which. The mark is only a tint, as FSL would cut one of
a very different colour out of its object.
"""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from hfpl_patch.core.files import write_atomic
from hfpl_patch.pictures.saving import save_image

SIDE, COUNT = 128, 192
MARKS = {"red mark": (83, -27, -27), "green mark": (-27, 83, -27), "blue mark": (-27, -27, 83)}  # added to the grey


def generate(root: Path) -> None:
    """Write them as a custom dataset, with a folder for each class."""
    if (root / "classes.txt").exists():
        return
    names = ["background", *MARKS]
    for index in range(COUNT):
        label = (index + 1) % len(names)
        photo, mask = _draw(np.random.default_rng(index), label)
        save_image(root / names[label] / f"shape_{index:03d}.jpg", photo)
        save_image(root / "masks" / f"shape_{index:03d}.png", mask)
    write_atomic(root / "classes.txt", "\n".join(names).encode())


def _draw(random: np.random.Generator, label: int) -> tuple[Image.Image, Image.Image]:
    ground, fill = int(random.integers(30, 100)), int(random.integers(140, 170))
    photo, mask = Image.new("RGB", (SIDE, SIDE), (ground,) * 3), Image.new("L", (SIDE, SIDE))
    if label:
        centre = random.uniform(44, SIDE - 44, 2)
        shape = ((*centre.tolist(), random.uniform(24, 42)), int(random.integers(3, 5)), random.uniform(0, 360))
        ImageDraw.Draw(photo).regular_polygon(*shape, fill=(fill,) * 3)
        ImageDraw.Draw(mask).regular_polygon(*shape, fill=label)
        x, y = (centre + random.uniform(-6, 6, 2)).tolist()
        tint = tuple(fill + part for part in list(MARKS.values())[label - 1])
        ImageDraw.Draw(photo).ellipse((x - 7, y - 7, x + 7, y + 7), fill=tint)
    noisy = np.asarray(photo) + random.normal(0, 4, (SIDE, SIDE, 3))
    return Image.fromarray(noisy.clip(0, 255).astype(np.uint8)), mask
