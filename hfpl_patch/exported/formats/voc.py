"""PASCAL VOC's layout, with the labelmap.txt by which CVAT knows the colours of its masks."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from hfpl_patch.exported.folder import write_classes
from hfpl_patch.exported.formats.regions import Region
from hfpl_patch.exported.formats.writer import Writer
from hfpl_patch.pictures.saving import save_mask
from hfpl_patch.readers.palette import PALETTE, VOID


class Voc(Writer):
    photos = "JPEGImages"
    takes_png = False
    has_void = False

    def begin_photo(self, photo: Path, mask: np.ndarray) -> None:
        save_mask(self.folder / "SegmentationClass" / f"{photo.stem}.png", mask)
        self.has_void = self.has_void or mask.max() == VOID
        self.stem, self.annotation = photo.stem, ElementTree.Element("annotation")
        _fill(self.annotation, filename=photo.name, segmented=1)
        _fill(ElementTree.SubElement(self.annotation, "size"), width=mask.shape[1], height=mask.shape[0], depth=3)

    def add(self, region: Region) -> None:
        """VOC counts pixels from 1, and a box includes its last."""
        (left, top, width, height), item = region.box, ElementTree.SubElement(self.annotation, "object")
        _fill(item, name=self.class_names[region.label], pose="Unspecified", truncated=0, difficult=0)
        _fill(ElementTree.SubElement(item, "bndbox"), xmin=left + 1, ymin=top + 1, xmax=left + width, ymax=top + height)

    def end_photo(self) -> None:
        ElementTree.indent(self.annotation)
        self.append(f"Annotations/{self.stem}.xml", ElementTree.tostring(self.annotation, "unicode") + "\n")
        for task in ("Segmentation", "Main"):
            self.append(f"ImageSets/{task}/train.txt", f"{self.stem}\n")

    def finish(self) -> None:
        write_classes(self.folder, self.class_names)  # it can hold the names that a labelmap cannot
        names = {label: re.sub("^#|:", "_", name) for label, name in enumerate(self.class_names)}
        names |= {VOID: "ignored"} if self.has_void else {}
        lines = [f"{name}:{','.join(map(str, PALETTE[label]))}::\n" for label, name in names.items()]
        self.append("labelmap.txt", "".join(lines))


def _fill(parent: ElementTree.Element, **children: object) -> None:
    for tag, value in children.items():
        ElementTree.SubElement(parent, tag).text = str(value)
