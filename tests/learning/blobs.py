"""Generated photos: lopsided blobs of red, green and blue on a dull texture.

The classes are in that order, which is not the alphabet's, so taking BGR for RGB exchanges the first and the last.
No blob is symmetric and no photo is square, so a mirrored or transposed map does not fit.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from PIL import Image

CLASSES = {"red": (205, 45, 45), "green": (45, 185, 55), "blue": (45, 65, 210)}
CORNERS = 7
EMPTY_PHOTO = 7  # its index


def scene(generator, height, width, colours):
    """A photo with a blob of each colour, and the map of which blob is where, counted from 1."""
    ground = generator.uniform(80, 170) + generator.normal(0, 14, (5, 6, 1)) + generator.normal(0, 6, (5, 6, 3))
    photo = cv2.resize(ground.astype(np.float32), (width, height), interpolation=cv2.INTER_CUBIC)
    blobs = np.zeros((height, width), np.uint8)
    halves = generator.permutation([0.25, 0.75])  # so that the second blob does not hide the first
    for number, colour in enumerate(colours, 1):
        along = halves[number - 1] + generator.uniform(-0.04, 0.04) if number <= 2 else generator.uniform(0.1, 0.9)
        across = generator.uniform(0.3, 0.7)
        centre = (along * width, across * height) if width > height else (across * width, along * height)
        angles = np.linspace(0, 2 * np.pi, CORNERS, endpoint=False) + generator.uniform(0, 6)
        radii = min(height, width) * generator.uniform(0.26, 0.42, CORNERS)
        outline = np.stack([np.cos(angles), np.sin(angles)], 1) * radii[:, None] + centre
        cv2.fillPoly(blobs, [outline.astype(np.int32)], number)
        photo[blobs == number] = np.asarray(colour) + generator.normal(0, 10, 3)
    return (photo + generator.normal(0, 4, photo.shape)).clip(0, 255).astype(np.uint8), blobs


@dataclass(frozen=True)
class Photos:
    training: int
    held_out: int
    side: int  # the longest

    def write(self, folder):
        """Write the dataset into `folder`/data, and into `folder`/cams blurred masks that serve as `--from cams`."""
        generator = np.random.default_rng(0)
        (folder / "cams").mkdir(parents=True)
        rows = []
        for index in range(self.training + self.held_out):
            long, short = self.side - generator.integers(0, 20), self.side * 3 // 4 - generator.integers(0, 20)
            height, width = (short, long) if index % 4 else (long, short)
            present = _classes_of(index)
            photo, mask = labelled_scene(generator, height, width, present)
            name = f"p{generator.integers(10**6):06d}"  # which tells neither the order nor the class
            rows.append(save(folder / "data", name, photo, mask, "train" if index < self.training else "val"))
            if index < self.training:
                np.save(folder / "cams" / name, {label: self._cam(mask == label + 1) for label in sorted(present)})
        write_table(folder / "data", rows)

    def _cam(self, region):
        blurred = cv2.GaussianBlur(region.astype(np.float32), (0, 0), self.side / 40)
        return (blurred / blurred.max()) ** 2


def _classes_of(index):
    """Two photos in five have two classes, in every pairing."""
    if index == EMPTY_PHOTO:
        return []
    first, second = index % 3, (index + 1 + index // 3 % 2) % 3
    return [first, second] if index % 5 < 2 else [first]


def labelled_scene(generator, height, width, present):
    """A photo and its mask. `present` counts the classes from 0, without the background."""
    colours = list(CLASSES.values())
    photo, blobs = scene(generator, height, width, [colours[label] for label in present])
    return photo, np.array([0, *(label + 1 for label in present)], np.uint8)[blobs]


def save(data, name, photo, mask, split):
    """Add a photo to a dataset, and return its row for `write_table`."""
    for folder in (data / split, data / "masks"):
        folder.mkdir(parents=True, exist_ok=True)
    Image.fromarray(photo).save(data / split / f"{name}.jpg", quality=95)
    Image.fromarray(mask).save(data / "masks" / f"{name}.png")
    labels = ", ".join(label for number, label in enumerate(CLASSES, 1) if number in mask)
    return f'{split}/{name}.jpg,"{labels}",{split}'


def write_table(data, rows):
    (data / "classes.txt").write_text("\n".join(CLASSES) + "\n")
    (data / "labels.csv").write_text("\n".join(["file,labels,split", *rows]) + "\n")
