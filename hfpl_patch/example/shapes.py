"""Generated images in VOC's layout. Only a small mark tells an object's class; its outline is for FSL to find."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from ..assets.dataset import save_image
from ..files import write_atomic

SIDE, COUNT = 64, 192
MARKS = ((230, 40, 40), (30, 200, 60), (40, 80, 240))


def generate(root: Path) -> None:
    lists = root / "ImageSets" / "Segmentation"
    if (lists / "val.txt").exists():
        return
    ids = [f"shape_{index:03d}" for index in range(COUNT)]
    for index, name in enumerate(ids):
        photo, mask = _draw(np.random.default_rng(index))
        save_image(root / "JPEGImages" / f"{name}.jpg", photo)
        save_image(root / "SegmentationClass" / f"{name}.png", mask)
    for split in ("trainval", "val"):
        write_atomic(lists / f"{split}.txt", "\n".join(ids).encode())


def _draw(random: np.random.Generator) -> tuple[Image.Image, Image.Image]:
    ground = tuple(random.integers(30, 100, 3).tolist())
    photo, mask = Image.new("RGB", (SIDE, SIDE), ground), Image.new("L", (SIDE, SIDE))
    label, corners = int(random.integers(len(MARKS))), int(random.integers(3, 7))
    x, y = random.uniform(22, SIDE - 22, 2).tolist()
    shape = ((x, y, random.uniform(14, 21)), corners, random.uniform(0, 360))
    ImageDraw.Draw(photo).regular_polygon(*shape, fill=tuple(random.integers(150, 220, 3).tolist()))
    ImageDraw.Draw(mask).regular_polygon(*shape, fill=label + 1)
    ImageDraw.Draw(photo).ellipse((x - 3, y - 3, x + 3, y + 3), fill=MARKS[label])
    noisy = np.asarray(photo) + random.normal(0, 4, (SIDE, SIDE, 3))
    return Image.fromarray(noisy.clip(0, 255).astype(np.uint8)), mask
