"""Writes and reads datasets with the tools' own libraries. It runs in the Python of HFPL_TOOLS_PYTHON.

    with_their_libraries.py COMMAND FOLDER

For the datasets that it writes, the folder has `images`, `masks` and classes.txt.
Each export becomes a folder beside them.
"""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
from PIL import Image


def photos_in(folder):
    names = (folder / "classes.txt").read_text("utf-8").splitlines()
    for file in sorted(folder.glob("images/*")):
        mask = np.asarray(Image.open(folder / f"masks/{file.stem}.png"))
        yield file, {names[label - 1]: mask == label for label in np.unique(mask) if label}


def write_datumaro(folder):
    import datumaro as dm

    names = (folder / "classes.txt").read_text("utf-8").splitlines()
    for kind, formats in {
        "masks": ("cvat", "datumaro", "coco_instances", "voc_segmentation"),
        "tags": ("cvat", "datumaro", "imagenet"),
    }.items():
        items = []
        for number, (file, masks) in enumerate(photos_in(folder)):
            shapes = [dm.Mask(inside, label=names.index(name)) for name, inside in masks.items()]
            tags = [dm.Label(names.index(name)) for name in masks]
            subset = "val" if number == 0 and kind == "masks" else "train"
            items.append(
                dm.DatasetItem(
                    file.stem,
                    subset=subset,
                    media=dm.Image.from_file(str(file)),
                    annotations=shapes if kind == "masks" else tags,
                )
            )
        for name in formats:
            dm.Dataset.from_iterable(items, categories=names).export(
                str(folder / f"{name}-{kind}"), name, save_media=True
            )


def write_label_studio(folder):
    from label_studio_sdk.converter import Converter, brush

    names, tasks = (folder / "classes.txt").read_text("utf-8").splitlines(), []
    for number, (file, masks) in enumerate(photos_in(folder)):
        width, height = Image.open(file).size
        results = [
            {"id": f"r{number}{name}", "type": "brushlabels", "from_name": "tag", "to_name": "image"}
            | {"original_width": width, "original_height": height}
            | {"value": {"format": "rle", "rle": brush.mask2rle(inside * np.uint8(255)), "brushlabels": [name]}}
            for name, inside in masks.items()
        ]
        annotation = {
            "id": number + 1,
            "result": results,
            "completed_by": 1,
            "created_at": "2025",
            "updated_at": "2025",
        }
        tasks.append(
            {"id": number, "data": {"image": f"/data/upload/1/{number:08x}-{file.name}"}, "annotations": [annotation]}
        )
    labels = "".join(f'<Label value="{name}"/>' for name in names)
    control = f'<BrushLabels name="tag" toName="image">{labels}</BrushLabels>'
    config = f'<View><Image name="image" value="$image"/>{control}</View>'
    (folder / "tasks.json").write_text(json.dumps(tasks))
    for name in ("JSON", "JSON_MIN", "CSV", "TSV"):
        Converter(config, str(folder)).convert(
            str(folder / "tasks.json"), str(folder / f"{name}-masks"), name, is_dir=False
        )
        shutil.copytree(folder / "images", folder / f"{name}-masks/images")


def load_hugging_face(folder):
    """Its library writes no such folder, so it says what it reads in ours."""
    import datasets

    rows = datasets.load_dataset("imagefolder", data_dir=str(folder), cache_dir=str(folder.parent / "cache"))["train"]
    print(json.dumps([[sorted(row["labels"]), int(np.count_nonzero(row["mask"]))] for row in rows]))


def edit_coco(folder):
    """Grows the first mask to the photo's left half, and exports the dataset as CVAT can."""
    import datumaro as dm

    dataset = dm.Dataset.import_from(str(folder), "coco_instances")
    item = next(item for item in dataset if item.id == "a")
    half = np.zeros(item.media.size, bool)
    half[:, : half.shape[1] // 2] = True
    dataset.put(item.wrap(annotations=[dm.Mask(half, label=item.annotations[0].label)]))
    for name in ("coco_instances", "datumaro", "cvat"):
        dataset.export(str(folder.parent / f"edited-{name}"), name, save_media=True)


def write_rasters(folder):
    import rasterio

    bands = np.asarray(Image.open(folder / "photo.png")).transpose(2, 0, 1)
    place = {"crs": "EPSG:32610", "transform": rasterio.Affine(0.5, 0.1, 500_000, 0.1, -0.5, 4_100_000)}
    holed = np.where(np.arange(bands.shape[1])[:, None] < 4, -9999, bands / 255).astype(np.float32)
    kinds = {
        "infrared": (np.concatenate([bands, bands[1:2] // 2 + 10]), {"compress": "lzw"}),
        "planes": (bands.astype(np.uint16) * 16, {"interleave": "band", "compress": "deflate", "predictor": 2}),
        "floats": (holed, {"nodata": -9999, "tiled": True, "blockxsize": 32, "blockysize": 32, "compress": "zstd"}),
        "many": (np.concatenate([bands] * 4).astype(np.int16) * 30, {"bigtiff": "yes"}),
    }
    for name, (values, options) in kinds.items():
        count, height, width = values.shape
        with rasterio.open(
            folder / f"{name}.tif", "w", "GTiff", width, height, count, dtype=values.dtype, **place, **options
        ) as file:
            file.write(values)


def place_of(file):
    import rasterio

    with rasterio.open(file) as opened:
        print(json.dumps([opened.crs.to_string(), *opened.transform[:6]]))


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]))
