"""Test predictions as the archive that the PASCAL VOC evaluation server takes."""

import io
import tarfile
from pathlib import Path

from PIL import Image

from ..files import write_atomic

# Competition 6 allows training data beyond VOC's own, here SBD's images and ImageNet weights.
FOLDER = "results/VOC2012/Segmentation/comp6_test_cls"
# VOC's colours: the bits of the class id are dealt to red, green and blue, from the top bit down.
PALETTE = [
    sum((index >> (3 * round_ + channel) & 1) << (7 - round_) for round_ in range(3))
    for index in range(256)
    for channel in range(3)
]


def write_archive(predictions: Path, ids: list[str], destination: Path) -> None:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        for name in ids:
            content = io.BytesIO()
            with Image.open(predictions / f"{name}.png") as mask:
                mask.putpalette(PALETTE)
                mask.save(content, "PNG")
            entry = tarfile.TarInfo(f"{FOLDER}/{name}.png")
            entry.size = content.tell()
            content.seek(0)
            archive.addfile(entry, content)
    write_atomic(destination, packed.getvalue())
