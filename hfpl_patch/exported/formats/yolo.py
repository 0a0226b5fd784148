"""Ultralytics' layout for segmentation: a line with one polygon for each region."""

from pathlib import Path

import numpy as np
import yaml

from hfpl_patch.exported.formats.regions import Region, as_text
from hfpl_patch.exported.formats.writer import Writer


class Yolo(Writer):
    photos = "images/train"

    def begin_photo(self, photo: Path, mask: np.ndarray) -> None:
        self.stem, self.size = photo.stem, mask.shape[::-1]
        self.lines: list[str] = []

    def add(self, region: Region) -> None:
        digits = len(str(max(self.size))) + 2  # a hundredth of a pixel
        shares = as_text((region.polygon / self.size).ravel(), f"%.{digits}f", " ")
        self.lines.append(f"{region.label - 1} {shares}\n")

    def end_photo(self) -> None:
        self.append(f"labels/train/{self.stem}.txt", "".join(self.lines))

    def finish(self) -> None:
        """Without a `path`, Ultralytics looks beside this file, so the folder can be moved."""
        names = yaml.safe_dump({"names": dict(enumerate(self.class_names[1:]))}, allow_unicode=True)
        val = f"val: {self.photos}  # Ultralytics insists on one. Name photos of your own, with true labels"
        self.append("data.yaml", f"train: {self.photos}\n{val}\n{names}")
        self.append(
            "classes.txt", "".join(f"{name}\n" for name in self.class_names[1:])
        )  # for Label Studio's converter
