"""COCO's 2014 split as masks and image labels, from the files of 2014 or 2017."""

import json
import os
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image
from pycocotools import mask as rle

from hfpl_patch.core import limits, stored
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import digest, read_text
from hfpl_patch.datasets.catalogue import COCO
from hfpl_patch.datasets.dataset import Dataset, classes_in, files_in
from hfpl_patch.datasets.digests import Digests
from hfpl_patch.pictures.saving import save_image
from hfpl_patch.readers.lists import read_ids
from hfpl_patch.readers.step_files import read_mask

INDEX_VERSION = 1
Annotation = dict[str, Any]


class Index(stored.Record):
    """What a load has found, so that the next need not read the annotations and the masks again."""

    paths: dict[str, str]  # of every photo in the annotations
    labels: dict[str, list[int]]  # of those whose masks have been drawn


def load(path: Path, lists: dict[str, Path], cache: Path, limit: int | None = None) -> Dataset:
    """Link the images and draw the masks into `cache`; with `limit`, only so many per split."""
    root = path.resolve()
    files = annotation_files(root)
    digests = Digests(cache).of(root / "annotations", [file.name for file in files])
    folder = cache / f"coco-{digest([str(root), *(digests[file.name] for file in files)])[:12]}"
    splits = {split: [name[-12:] for name in read_ids(file)] for split, file in lists.items()}
    index = stored.read_or_warn(folder / "index.json", Index, INDEX_VERSION)
    if limit or index is None or not _is_ready(folder, index, splits):
        index, splits = _prepare(root, files, folder, splits, limit)
    sources = {os.path.dirname(photo) for photo in index.paths.values()}
    return Dataset(
        class_names=COCO.class_names,
        images=folder / "images",
        masks=folder / "masks",
        splits=splits,
        labels=index.labels,
        sources=tuple(Path(source) for source in sorted(sources) if os.path.isdir(source)),
    )


def _is_ready(folder: Path, index: Index, splits: dict[str, list[str]]) -> bool:
    """Whether every listed photo that the user has is linked, drawn and labelled."""
    links, masks = files_in(folder / "images"), files_in(folder / "masks")
    return all(
        (name in index.labels and f"{name}.jpg" in links and f"{name}.png" in masks)
        or not os.path.isfile(index.paths.get(name, ""))
        for ids in splits.values()
        for name in ids
    )


def _prepare(
    root: Path, files: list[Path], folder: Path, splits: dict[str, list[str]], limit: int | None
) -> tuple[Index, dict[str, list[str]]]:
    """Make what `folder` lacks. Returns its index, and the splits within `limit`."""
    images, annotations = _read(root, files)
    (folder / "images").mkdir(parents=True, exist_ok=True)
    labels: dict[str, list[int]] = {}
    limited = {}
    for split, ids in splits.items():
        found = [name for name in ids if name in images and images[name]["path"].is_file()]
        if limit:
            limited[split] = found = _rehearsal(found, annotations)[:limit]
        for name in (name for name in found if name not in labels):
            link, mask = folder / "images" / f"{name}.jpg", folder / "masks" / f"{name}.png"
            if not link.is_symlink():
                link.symlink_to(_target(images[name]["path"], link, workspace=folder.parent.parent))
            if not mask.exists():
                drawn = draw(images[name]["height"], images[name]["width"], annotations[name])
                save_image(mask, Image.fromarray(drawn))
            # From the finished mask, as the authors did: an object that is fully covered drops out.
            labels[name] = classes_in(read_mask(mask, COCO.classes))
    index = Index(paths={name: str(image["path"]) for name, image in images.items()}, labels=labels)
    if not limit:
        stored.write(folder / "index.json", index, INDEX_VERSION)
    return index, splits | limited


def _target(photo: Path, link: Path, workspace: Path) -> Path:
    """A photo in the workspace is linked by a relative path, which survives a move."""
    if photo.is_relative_to(workspace) and link.parent.resolve() == link.parent:
        return Path(os.path.relpath(photo, link.parent))
    return photo


def _rehearsal(ids: list[str], annotations: dict[str, list[Annotation]]) -> list[str]:
    """Make every third image one without any object, while they last: upstream never meets those on VOC."""
    ordered = [name for name in ids if annotations[name]]
    for index, name in enumerate(name for name in ids if not annotations[name]):
        ordered.insert(3 * index, name)
    return ordered


def annotation_files(root: Path) -> list[Path]:
    for year in (2014, 2017):
        files = [root / "annotations" / f"instances_{split}{year}.json" for split in ("train", "val")]
        if all(file.is_file() for file in files):
            return files
    raise UserError(
        f"{root} has no annotations/instances_train and instances_val files of 2014 or 2017. "
        "Give --data the folder that holds annotations/ and the two image folders."
    )


def _read(root: Path, files: list[Path]) -> tuple[dict[str, Annotation], dict[str, list[Annotation]]]:
    images: dict[str, Annotation] = {}
    annotations: dict[str, list[Annotation]] = defaultdict(list)
    for file in files:
        split = file.stem.removeprefix("instances_")
        folder = (root / split if (root / split).is_dir() else root / "images" / split).resolve()
        try:
            content = json.loads(read_text(file, limits.JSON_BYTES))
            labels = {id_: n for n, id_ in enumerate(sorted(c["id"] for c in content["categories"]), 1)}
            for image in content["images"]:
                images[f"{image['id']:012d}"] = {**image, "path": folder / Path(image["file_name"]).name}
            for item in content["annotations"]:
                shape = {"segmentation": item["segmentation"], "label": labels[item["category_id"]]}
                annotations[f"{item['image_id']:012d}"].append(shape)
        except (ValueError, KeyError, TypeError) as error:
            raise UserError(f"{file} is not a whole COCO annotation file ({error!r}). Download it again.") from error
        if len(labels) != COCO.classes - 1:
            raise UserError(f"{file} lists {len(labels)} categories; COCO's instance annotations have 80.")
    return images, annotations


def draw(height: int, width: int, annotations: Iterable[Annotation]) -> np.ndarray:
    """Later annotations cover earlier ones, corners are truncated, and crowds count as their class."""
    mask = np.zeros((height, width), np.uint8)
    for annotation in annotations:
        shape, label = annotation["segmentation"], annotation["label"]
        if isinstance(shape, dict):
            encoded = rle.frPyObjects(shape, height, width) if isinstance(shape["counts"], list) else shape
            mask[rle.decode(encoded) > 0] = label
        else:
            for polygon in shape:
                cv2.fillPoly(mask, [np.asarray(polygon).astype(np.int32, copy=False).reshape(-1, 2)], label)
    return mask
