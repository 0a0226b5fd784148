"""Masks and CAM files, read without trusting them."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..errors import UserError
from .metrics import VOID
from .palette import PALETTE, ids_of

MAX_PIXELS = 4096 * 4096

ALLOWED: dict[tuple[str, str], Any] = {
    ("numpy", "ndarray"): np.ndarray,
    ("numpy", "dtype"): np.dtype,
    ("_codecs", "encode"): lambda text, _: text.encode("latin-1"),  # how pickle's protocol 2 stores bytes
}
# IRN's files also hold a small torch tensor, which scoring does not need and so does not build.
for _name in (
    ("torch._utils", "_rebuild_tensor_v2"),
    ("torch.storage", "_load_from_bytes"),
    ("collections", "OrderedDict"),
):
    ALLOWED[_name] = lambda *_: None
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
    """Class ids from a grey, palette or VOC-coloured image."""
    try:
        with Image.open(path) as image:
            if image.width * image.height > MAX_PIXELS:
                raise UserError(f"{path} is {image.width} x {image.height}; the limit is {MAX_PIXELS:,} pixels.")
            mask = _class_ids(image, classes)
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise UserError(f"{path} is not a readable mask: {error}") from error
    if mask is None:
        raise UserError(f"{path} has colours that are neither VOC's nor class ids. Was it resized, or a JPEG?")
    if (strange := (mask >= classes) & (mask != VOID)).any():
        raise UserError(f"{path} holds class id {mask[strange][0]}; expected 0 to {classes - 1}, or {VOID} for void.")
    return mask.astype(np.uint8, copy=False)


def _class_ids(image: Image.Image, classes: int) -> np.ndarray | None:
    if image.mode in ("L", "I", "I;16"):
        return np.asarray(image)
    if image.mode == "P":
        indices = np.asarray(image)
        palette = np.frombuffer(bytes(image.getpalette() or []), np.uint8).reshape(-1, 3)
        if PALETTE.tobytes().startswith(palette[:classes].tobytes()) or indices.max() >= len(palette):
            return indices
        # An optimiser has renumbered VOC's colours, or the palette is the method's own.
        renumbered = ids_of(palette[indices])
        return indices if renumbered is None else renumbered
    colours = np.asarray(image.convert("RGB"))
    ids = ids_of(colours)
    return colours[..., 0] if ids is None and (colours == colours[..., :1]).all() else ids


def read_maps(path: Path, classes: int, with_background: bool) -> dict[int, np.ndarray]:
    """Class id -> H x W map, in ascending order. Files without a background count their classes from 0."""
    stored = read_dictionary(path)
    for stacked in ("IS_CAM", "high_res"):
        if stacked in stored:
            stored = dict(zip(stored["keys"], stored[stacked], strict=True))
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


def has_background(path: Path) -> bool:
    """Whether key 0 of a file is the background: by its layout, or as its maps are a CRF's probabilities."""
    stored = read_dictionary(path)
    if "keys" in stored:
        return "IS_CAM" in stored
    shapes = {np.shape(values) for values in stored.values()}
    return 0 in stored and len(shapes) == 1 and bool(np.allclose(sum(stored.values()), 1, atol=1e-2))
