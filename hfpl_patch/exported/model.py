"""An exported network as a Python object."""

import os
from pathlib import Path

import numpy as np
from PIL import Image

from hfpl_patch.core.errors import UserError, warn
from hfpl_patch.exported import folder as exported
from hfpl_patch.exported import scale
from hfpl_patch.exported.inference import Inference
from hfpl_patch.exported.segmenting import segment
from hfpl_patch.exported.session import Session
from hfpl_patch.readers import photos

MANY_CLASSES = 64  # above which the network's memory is given back after each pass


class Model:
    """Loads the network of a folder that `export` wrote, once. Calling it on an image gives the image's class ids.

    The keywords are those of `predict`, apart from `callers`: the number of threads that will call it at once.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        multi_scale: bool = False,
        crf: bool = False,
        size: int | None = None,
        device: str = "auto",
        tile: bool = False,
        callers: int = 1,
    ) -> None:
        folder = Path(folder).expanduser()
        if size is not None and not photos.SHORTEST_SIDE <= size <= exported.LARGEST_SIDE:
            raise UserError(f"size must be {photos.SHORTEST_SIDE} to {exported.LARGEST_SIDE} pixels, not {size}.")
        description = exported.read(folder)
        if description.smoke:
            warn(f"{folder} is from a smoke run or a trial, so its network is untrained and its masks mean nothing.")
        self.class_names = description.class_names
        session = Session(
            folder / exported.NETWORK, device, callers, keeps_memory=len(self.class_names) <= MANY_CLASSES
        )
        exported.check_classes(folder, self.class_names, session.count_classes(photos.SHORTEST_SIDE))
        self.inference = Inference(session=session, description=description, multi_scale=multi_scale, crf=crf)
        self.device, self.tile = session.device, tile
        self.side = size or (scale.tile_side(description) if tile else description.longest_side)

    def __call__(self, image: np.ndarray | Image.Image) -> np.ndarray:
        """Return H x W class ids in uint8, which index `class_names`.

        An array is H x W or H x W x 3 (RGB, not OpenCV's BGR), with integers, or floats in 0..1. A PIL image is taken
        as it is, so turn it upright first if it has an EXIF orientation.
        """
        photo = photos.in_rgb(image if isinstance(image, Image.Image) else _picture(image))
        size = (photo.height, photo.width)
        for remark in scale.remarks(
            self.inference.description, {Path("the image"): size}, self.side if self.tile else None
        ):
            warn(remark)

        def read(side: int | None) -> Image.Image:
            return photo.resize(photos.within(size, side)[::-1], Image.Resampling.LANCZOS) if side else photo

        return segment(read, size, self.inference, self.side, self.tile).mask


def _picture(array: np.ndarray) -> Image.Image:
    if not isinstance(array, np.ndarray):
        raise UserError(
            f"a Model takes a numpy array or a PIL image, not a {type(array).__name__}. For files, use `predict`."
        )
    if array.ndim == 3 and array.shape[2] == 1:
        array = array[..., 0]
    if array.size == 0 or not (array.ndim == 2 or (array.ndim == 3 and array.shape[2] in (3, 4))):
        raise UserError(f"an image must be H x W or H x W x 3, but has the shape {array.shape}. Put its channels last.")
    if array.dtype == np.uint16:
        return photos.in_8_bits(array[..., :3]) if array.ndim == 3 else Image.fromarray(array)
    most = 1 if array.dtype.kind in "fb" else 255
    if array.dtype.kind not in "fbiu" or not 0 <= array.min() <= array.max() <= most:
        raise UserError("an image must have integers in 0..255, 16 bits without a sign, or floats in 0..1. Scale it.")
    return Image.fromarray(array if array.dtype == np.uint8 else np.rint(array * (255 / most)).astype(np.uint8))
