"""Masks and CAM files, read without trusting them."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..errors import UserError
from .metrics import VOID

ALLOWED: dict[tuple[str, str], Any] = {
    ("numpy", "ndarray"): np.ndarray,
    ("numpy", "dtype"): np.dtype,
    ("_codecs", "encode"): lambda text, _: text.encode("latin-1"),  # how pickle's protocol 2 stores bytes
}
for _module in ("numpy.core.multiarray", "numpy._core.multiarray"):
    ALLOWED[_module, "_reconstruct"] = np.empty(0).__reduce__()[0]
    ALLOWED[_module, "scalar"] = np.int8().__reduce__()[0]


class _ArrayUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in ALLOWED:
            raise pickle.UnpicklingError(f"it refers to {module}.{name}, and only arrays are allowed")
        return ALLOWED[module, name]


def read_dictionary(path: Path) -> dict[Any, Any]:
    """A dictionary saved by numpy.save. That is a pickle, so nothing but arrays may be built."""
    try:
        with path.open("rb") as file:
            np.lib.format.read_magic(file)
            np.lib.format.read_array_header_1_0(file)
            return dict(_ArrayUnpickler(file).load().item())
    except (OSError, EOFError, ValueError, TypeError, AttributeError, pickle.UnpicklingError) as error:
        raise UserError(f"{path} is not a readable dictionary of arrays: {error}") from error


def read_mask(path: Path, classes: int) -> np.ndarray:
    try:
        with Image.open(path) as image:
            mode, mask = image.mode, np.asarray(image)
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise UserError(f"{path} is not a readable mask: {error}") from error
    if mode not in ("L", "P"):
        raise UserError(f"{path} has colour mode {mode}; a mask holds class ids, as 8-bit grey or palette.")
    strange = mask[(mask >= classes) & (mask != VOID)]
    if strange.size:
        raise UserError(f"{path} holds class id {strange[0]}; expected 0 to {classes - 1}, or {VOID} for void.")
    return mask


def read_maps(path: Path, classes: int, with_background: bool) -> dict[int, np.ndarray]:
    """Class id -> H x W map, in ascending order. Files without a background count their classes from 0."""
    stored = read_dictionary(path)
    if "IS_CAM" in stored:
        stored = dict(zip(stored["keys"], stored["IS_CAM"], strict=True))
    shift = 0 if with_background else 1
    if not all(isinstance(key, int | np.integer) and 0 <= key < classes - shift for key in stored):
        raise UserError(f"{path} has the keys {list(stored)}; expected class numbers below {classes - shift}.")
    maps = {int(key) + shift: np.asarray(stored[key], np.float32) for key in sorted(stored)}
    if not all(np.isfinite(values).all() for values in maps.values()):
        raise UserError(f"{path} holds NaN or infinite values: the network that made it has diverged.")
    return maps


def check_size(path: Path, found: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if found != expected:
        sizes = [" x ".join(map(str, shape)) for shape in (found, expected)]
        raise UserError(f"{path} is {sizes[0]} pixels, but its image is {sizes[1]}.")
