"""Generated photos with masks, of the kind that each mode of `lite` is for."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

SIDE = 192
CLASSES = {"objects": ["ball", "box"], "spots": ["rust", "scratch"], "regions": ["field", "forest", "water"]}
Scene = tuple[np.ndarray, np.ndarray]  # RGB, and the class of each pixel


def clouds(random: np.random.Generator, cells: int) -> np.ndarray:
    """Smooth noise, of about unit size."""
    coarse = Image.fromarray(random.normal(size=(cells, cells)).astype(np.float32))
    return np.asarray(coarse.resize((SIDE, SIDE), Image.Resampling.BICUBIC))


def painted(mask: np.ndarray, paints: list[np.ndarray]) -> Scene:
    return np.take_along_axis(np.stack(paints), mask[None, ..., None].astype(int), 0)[0], mask


def paint(random: np.random.Generator, colour: tuple[int, int, int], grain: float, cells: int) -> np.ndarray:
    return np.array(colour) + grain * clouds(random, cells)[..., None]


def objects(random: np.random.Generator, index: int) -> Scene:
    """A ball, a box or nothing."""
    mask, (x, y), reach = Image.new("L", (SIDE, SIDE)), random.uniform(70, SIDE - 70, 2), random.uniform(42, 60)
    if index % 3 == 1:
        ImageDraw.Draw(mask).ellipse((x - reach, y - reach, x + reach, y + reach), fill=1)
    if index % 3 == 2:
        ImageDraw.Draw(mask).regular_polygon((x, y, 1.1 * reach), 4, random.uniform(0, 90), fill=2)
    paints = [paint(random, (90, 110, 100), 12, 5), paint(random, (230, 140, 50), 14, 40)]
    return painted(np.asarray(mask), [*paints, paint(random, (190, 200, 235), 14, 16)])


def spots(random: np.random.Generator, index: int) -> Scene:
    """A plate with rust, a scratch, both or neither."""
    mask = Image.new("L", (SIDE, SIDE))
    for _ in range(3 if index % 4 in (1, 3) else 0):
        (x, y), reach = random.uniform(16, SIDE - 16, 2), random.uniform(4, 8)
        ImageDraw.Draw(mask).ellipse((x - reach, y - reach, x + reach, y + reach), fill=1)
    if index % 4 >= 2:
        start = random.uniform(50, SIDE - 50, 2)
        points = start + np.cumsum(random.normal(0, 5, (5, 2)) + random.choice([-9, 9], 2), 0)
        ImageDraw.Draw(mask).line(points.ravel().tolist(), fill=2, width=4)
    paints = [paint(random, (150, 158, 165), 10, 6), paint(random, (160, 85, 35), 10, 60)]
    return painted(np.asarray(mask), [*paints, paint(random, (50, 50, 60), 6, 60)])


def regions(random: np.random.Generator, index: int) -> Scene:
    """Land from above, with two or three of the classes."""
    heights = np.stack([clouds(random, 3) for _ in range(3)])
    if index % 4:
        heights[index % 4 - 1] = -np.inf
    paints = [paint(random, (200, 180, 110), 8, 12), paint(random, (50, 105, 55), 22, 64)]
    paints.append(paint(random, (60, 110, 170), 5, 5))
    return painted((heights.argmax(0) + 1).astype(np.uint8), [paints[0], *paints])


def write(root: Path, mode: str, count: int) -> Path:
    """As a table of labels, with the masks."""
    draw, rows = {"objects": objects, "spots": spots, "regions": regions}[mode], ["file,labels"]
    for folder in ("images", "masks"):
        (root / folder).mkdir(parents=True)
    for index in range(count):
        random = np.random.default_rng(index)
        colours, mask = draw(random, index)
        photo = (colours + random.normal(0, 3, colours.shape)).clip(0, 255).astype(np.uint8)
        Image.fromarray(photo).save(root / f"images/{index:02d}.jpg", quality=95)
        Image.fromarray(mask).save(root / f"masks/{index:02d}.png")
        rows.append(f'{index:02d}.jpg,"{", ".join(CLASSES[mode][n - 1] for n in np.unique(mask) if n)}"')
    (root / "labels.csv").write_text("\n".join(rows) + "\n")
    return root
