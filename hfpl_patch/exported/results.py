"""The folder that `predict` writes. It knows the photo and the model of each mask, and replaces none unasked."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from filelock import FileLock
from PIL import Image

from hfpl_patch.core.errors import UserError, some, warn
from hfpl_patch.exported import signing
from hfpl_patch.exported.folder import CLASSES, Description, write_classes
from hfpl_patch.exported.review import items
from hfpl_patch.exported.review import writing as review
from hfpl_patch.exported.segmenting import Segmented
from hfpl_patch.pictures import drawing
from hfpl_patch.readers import georeference, signs
from hfpl_patch.readers.lists import read_class_names
from hfpl_patch.readers.pairing import read_alone

CURE = "Choose another --output, or pass --overwrite to replace them."


def mask_of(stem: str) -> str:
    return f"masks/{stem}.png"


def refuse_other_files(folder: Path, class_names: list[str]) -> None:
    """A dataset has a folder `masks` too, and true masks must never be mixed with predictions."""
    for name in ("masks", "overlays") if not (folder / review.SIGNS).exists() else ():
        signing.refuse_other_pictures(folder / name)
    review.refuse_other_files(folder)
    listed = folder / CLASSES
    if listed.exists() and listed.stat().st_size and read_class_names(listed)[1:] != class_names[1:]:
        raise UserError(f"{listed} has other classes than this network. Choose another --output.")


@dataclass(frozen=True)
class Results:
    folder: Path
    description: Description
    model: str  # the run's name, and a digest of the network
    overwrite: bool

    def check(self, found: Mapping[str, Path]) -> None:
        """Refuse, before any work, to mix two models or to replace another photo's mask."""
        refuse_other_files(self.folder, self.description.class_names)
        earlier = {item.mask: item for item in items.others(self.folder, ())}
        others = [i for i in earlier.values() if i.model not in (None, self.model) and not self._is_corrected(i)]
        if others and not self.overwrite:
            raise UserError(f"{self.folder} has {len(others)} masks of another model, {others[0].model}. {CURE}")
        if unknown := sum(item.model is None for item in earlier.values()):
            warn(f"{unknown} masks in {self.folder} are from an earlier release, so their model is not known.")
        named = {stem: earlier.get(items.address_of(mask_of(stem))) for stem in found}
        taken = [f"{stem}.png" for stem, item in named.items() if item and self._is_taken(item, found[stem])]
        if taken:
            raise self._of_other_photos(taken)

    def open(self) -> None:
        (self.folder / items.PICTURES).mkdir(parents=True, exist_ok=True)
        if not (self.folder / CLASSES).exists() or not (self.folder / CLASSES).stat().st_size:
            write_classes(self.folder, self.description.class_names)

    def corrected(self, stem: str, size: tuple[int, int]) -> np.ndarray | None:
        """The photo's mask, if the user has changed it."""
        file = self.folder / mask_of(stem)
        if not file.exists() or signs.is_ours(file):
            return None
        mask = read_alone(file, self.description.class_names)
        if mask.shape != size:
            raise UserError(f"{file} has been changed, and no longer has its photo's size. Restore or delete it.")
        return mask

    def save(self, stem: str, source: Path, photo: Image.Image, segmented: Segmented) -> items.Item:
        """A mask without a doubt is a corrected one, and is there already. Draws on `photo`."""
        mask, file, overlay = segmented.mask, mask_of(stem), f"overlays/{stem}.jpg"
        name, is_corrected = stem if stem.endswith(source.name) else stem + source.suffix, segmented.doubt is None
        smoke, origin = self.description.smoke and not is_corrected, items.origin_of(source)
        item = items.describe(name, mask, file, segmented.doubt, smoke=smoke, overlay=overlay, origin=origin)
        with self._claimed(item.key, stem, source) as earlier:
            model = earlier.model if earlier and is_corrected else self.model
            item = item.model_copy(update={"model": model, "is_corrected": is_corrected})
            if not is_corrected:
                signing.save_mask(self.folder / file, mask)
            georeference.keep(source, self.folder / file)
            items.save(self.folder, item, items.small_copy(photo), mask)
            if not (self.folder / overlay).exists() or signs.is_ours(self.folder / overlay):
                drawing.tint(photo, mask)
                drawing.with_legend(photo, mask, self.description.class_names)
                signing.save_overlay(self.folder / overlay, photo)
        return item

    @contextlib.contextmanager
    def _claimed(self, key: str, stem: str, source: Path) -> Iterator[items.Item | None]:
        """Another command may have taken the name since `check`."""
        with FileLock(self.folder / items.PICTURES / f".lock-{key[0]}"):
            earlier = items.read(self.folder, key)
            if earlier and self._is_taken(earlier, source):
                raise self._of_other_photos([f"{stem}.png"])
            if (
                earlier
                and earlier.model not in (None, self.model)
                and not (self.overwrite or self._is_corrected(earlier))
            ):
                raise UserError(f"another command has just written {stem}.png, with the model {earlier.model}. {CURE}")
            yield earlier

    def _is_corrected(self, item: items.Item) -> bool:
        return not signs.is_ours(self.folder / items.file_of(item.mask))

    def _is_taken(self, item: items.Item, photo: Path) -> bool:
        """Cameras repeat their names. Even --overwrite does not give a corrected mask to another photo."""
        if item.origin is None or not photo.is_file() or items.origin_of(photo).content == item.origin.content:
            return False
        return not self.overwrite or self._is_corrected(item)

    def _of_other_photos(self, names: list[str]) -> UserError:
        cure = "They have been corrected, so they stay. Choose another --output." if self.overwrite else CURE
        return UserError(
            f"{self.folder / 'masks'} has the masks of other photos under the same names: {some(names, 3)}. {cure}"
        )
