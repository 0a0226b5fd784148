"""COCO's JSON: once with runs, which CVAT shows as masks, and once with polygons, since Label Studio takes no runs."""

import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from pycocotools import mask as rle

from hfpl_patch.exported.formats.regions import Region, as_text
from hfpl_patch.exported.formats.writer import Writer

RUNS, POLYGONS = "annotations/instances_train.json", "polygons.json"
WAITING = 10_000  # regions, at most


class Coco(Writer):
    """The annotations wait in files of their own, as those of a large dataset would fill the memory."""

    photos = "images/train"

    def __init__(self, folder: Path, class_names: list[str]) -> None:
        super().__init__(folder, class_names)
        self.images: list[dict[str, Any]] = []
        self.count = 0
        self.waiting: dict[str, list[str]] = {RUNS: [], POLYGONS: []}

    def begin_photo(self, photo: Path, mask: np.ndarray) -> None:
        height, width = mask.shape
        self.images.append({"id": len(self.images) + 1, "file_name": photo.name, "height": height, "width": width})

    def add(self, region: Region) -> None:
        self.count += 1
        image = self.images[-1]
        size = [image["height"], image["width"]]
        counts = rle.frPyObjects({"size": size, "counts": region.lengths(*size)}, *size)["counts"].decode()
        shared = {
            "id": self.count,
            "image_id": image["id"],
            "category_id": region.label,
            "bbox": region.box,
            "area": region.area,
            "iscrowd": 0,  # trainers pass over crowds
        }
        start = ("\n" if self.count == 1 else ",\n") + json.dumps(shared, separators=(",", ":")).removesuffix("}")
        runs = json.dumps({"size": size, "counts": counts}, separators=(",", ":"))
        for name, shape in ((RUNS, runs), (POLYGONS, f"[[{as_text(region.polygon.ravel(), '%d', ',')}]]")):
            self.waiting[name] += [start, ',"segmentation":', shape, "}"]
        if self.count % WAITING == 0:
            self.end_photo()

    def end_photo(self) -> None:
        for name, entries in self.waiting.items():
            self.append(f"{name}.part", "".join(entries))
            entries.clear()

    def finish(self) -> None:
        categories = [{"id": n, "name": name, "supercategory": ""} for n, name in enumerate(self.class_names) if n]
        info = {"description": "Model-labelled with hfpl-patch"}
        start = json.dumps({"info": info, "licenses": [], "categories": categories, "images": self.images})
        for name in self.waiting:
            part = self.folder / f"{name}.part"
            with (self.folder / name).open("wb") as file, part.open("rb") as annotations:
                file.write(start.removesuffix("}").encode() + b', "annotations": [')
                shutil.copyfileobj(annotations, file)
                file.write(b"\n]}\n")
            part.unlink()
