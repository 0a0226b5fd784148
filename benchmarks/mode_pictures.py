"""Draws the manual's picture of each mode of `lite`: generated photos, and what `lite` learns from their labels.

python -m benchmarks.mode_pictures docs [MODE ...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import hfpl_patch
from hfpl_patch.pictures.drawing import overlay, sheet, with_legend
from tests import scenes

PHOTOS = 24


def picture(mode: str, scratch: Path) -> Image.Image:
    data = scenes.write(scratch / "data", mode, PHOTOS)
    request = hfpl_patch.Request("lite", "custom", overrides={"mode": mode})
    run = hfpl_patch.Project(scratch / "workspace").run(request, data=data)
    shown = run.step("score-final").shown
    assert shown is not None
    pictures = []
    for name in (name for name in shown.ids if np.array(Image.open(shown.masks / f"{name}.png")).any()):
        photo, mask = Image.open(shown.images / f"{name}.jpg"), np.array(Image.open(shown.predictions / f"{name}.png"))
        pictures += [photo, with_legend(overlay(photo, mask), mask, run.class_names)]
    return sheet([(f"mode={mode}", pictures[:4])], scenes.SIDE)


def main(folder: str, *modes: str) -> None:
    for mode in modes or scenes.CLASSES:
        with tempfile.TemporaryDirectory() as scratch:
            picture(mode, Path(scratch)).convert("RGB").save(Path(folder, f"lite-{mode}.jpg"), quality=88)


if __name__ == "__main__":
    main(*sys.argv[1:])
