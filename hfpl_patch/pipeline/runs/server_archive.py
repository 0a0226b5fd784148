"""Test predictions as the archive that the PASCAL VOC evaluation server takes."""

import io
import tarfile
from pathlib import Path

from PIL import Image

from hfpl_patch.core.files import write_atomic
from hfpl_patch.readers.palette import PALETTE

# Competition 6 allows training data beyond VOC's own, here SBD's images and ImageNet weights.
FOLDER = "results/VOC2012/Segmentation/comp6_test_cls"


def write_archive(predictions: Path, ids: list[str], destination: Path) -> None:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        for name in ids:
            content = io.BytesIO()
            with Image.open(predictions / f"{name}.png") as mask:
                mask.putpalette(PALETTE.tobytes())
                mask.save(content, "PNG")
            entry = tarfile.TarInfo(f"{FOLDER}/{name}.png")
            entry.size = content.tell()
            content.seek(0)
            archive.addfile(entry, content)
    write_atomic(destination, packed.getvalue())
