"""A sheet of a few photos of each class, as the steps will see them."""

from pathlib import Path

from PIL import Image

from hfpl_patch.datasets.dataset import Dataset, open_image
from hfpl_patch.pictures import drawing
from hfpl_patch.pictures.saving import save_image
from hfpl_patch.readers.step_files import read_mask

SIDE, COLUMNS = 160, 6


def write(dataset: Dataset, path: Path) -> None:
    """Photos from all over each class, with their masks drawn on them where there are any."""
    ids = sorted(dataset.labels, key=lambda name: dataset.originals[name].names)
    rows = []
    for label, title in enumerate(dataset.class_names):
        own = [name for name in ids if (label - 1 in dataset.labels[name] if label else not dataset.labels[name])]
        masked = [name for name in own if name not in dataset.unmasked]
        chosen = list(dict.fromkeys([*masked[: COLUMNS // 2], *own[:: max(len(own) // COLUMNS, 1)]]))[:COLUMNS]
        if label or own:
            rows.append((f"{label}  {title}: {len(own)} photos", [_picture(dataset, name) for name in chosen]))
    save_image(path, drawing.sheet(rows, SIDE))


def _picture(dataset: Dataset, name: str) -> Image.Image:
    with open_image(dataset.images / f"{name}.jpg") as image:
        photo = drawing.fitted(image.convert("RGB"), SIDE)
    if name in dataset.unmasked:
        return photo
    mask = read_mask(dataset.masks / f"{name}.png", dataset.classes)
    return drawing.with_legend(drawing.overlay(photo, mask), mask, dataset.class_names)
