"""CAM files in the layouts of this field's repositories. How they count and scale is decided once for a folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError, some, unknown
from hfpl_patch.readers import arrays

# Beside "keys": SIPE's, IRN's, CLIP-ES's (in two versions), PuzzleCAM's, and those at a lower resolution.
STACKS = ("IS_CAM", "high_res", "attn_highres", "highres", "hr_cam", "cam", "cams")
RANGES = ("auto", "as-is", "255", "65535", "per-map")
SAMPLE = 128  # files that stand for a folder


@dataclass(frozen=True)
class Stored:
    """The maps of one file, by the numbers that it gives them."""

    maps: dict[int, np.ndarray]
    has_background: bool | None = None  # if its layout tells
    counts_from: int | None = None  # likewise: the number of the first class


@dataclass(frozen=True)
class Coding:
    """How the CAMs of one folder are stored."""

    classes: int
    has_background: bool = False
    counts_from: int = 0  # the number of the first class, in files without a background
    range: str = "as-is"
    notes: tuple[str, ...] = ()  # what was assumed

    @property
    def kind(self) -> str:
        return "scores" if self.has_background else "cams"

    def read(self, path: Path) -> dict[int, np.ndarray]:
        """Class id -> H x W map, in ascending order."""
        stored = parse(path, self.classes).maps
        shift = 0 if self.has_background else 1 - self.counts_from
        lowest = 0 if self.has_background else self.counts_from
        if not all(lowest <= key < self.classes - shift for key in stored):
            raise UserError(
                f"{path} has the keys {some(list(stored), 20)}; expected class numbers from {lowest} and below "
                f"{self.classes - shift}. Are the classes the right ones?"
            )
        maps = {key + shift: np.asarray(stored[key], np.float32) for key in sorted(stored)}
        if not all(np.isfinite(values).all() for values in maps.values()):
            raise UserError(f"{path} holds NaN or infinite values: the network that made it has diverged.")
        if self.range == "per-map":
            return {label: values / (max(values.max(), 0) + np.float32(1e-5)) for label, values in maps.items()}
        if self.range != "as-is":
            return {label: values / np.float32(self.range) for label, values in maps.items()}
        return maps


def parse(path: Path, classes: int) -> Stored:
    content = arrays.load(path)
    try:
        if isinstance(content, np.ndarray):
            stored = _of_array(content, classes, path)
        elif not isinstance(content, dict):
            raise UserError(f"{path} holds neither a dictionary of maps nor an array with a map for each class.")
        elif "keys" in content:
            stored = _of_stack(content, path)
        else:
            stored = Stored({_number(key, path): _map(values, path) for key, values in content.items()})
    except (TypeError, ValueError, OverflowError) as error:
        raise UserError(f"{path} holds something other than class numbers and their maps ({error}).") from error
    if 4 * sum(values.size for values in stored.maps.values()) > limits.MAPS_BYTES:
        raise UserError(f"{path} holds more than the limit of {limits.MAPS_BYTES // 4:,} numbers.")
    return stored


def _of_stack(content: dict[Any, Any], path: Path) -> Stored:
    name = next((name for name in STACKS if name in content), None)
    if name is None:
        raise UserError(f"{path} has 'keys', but its maps are under none of {', '.join(STACKS)}.")
    keys, maps = [_number(key, path) for key in np.ravel(content["keys"]).tolist()], content[name]
    if len(keys) == 1 and np.ndim(maps) == 2:
        maps = [maps]
    counts_from = None
    if len(keys) == len(maps) + 1 and keys[0] == 0:  # PuzzleCAM lists the background, which has no map
        keys, counts_from = keys[1:], 1
    if len(set(keys)) != len(maps):
        raise UserError(f"{path} has {len(set(keys))} keys for {len(maps)} maps.")
    by_key = {key: _map(values, path) for key, values in zip(keys, maps, strict=True)}
    return Stored(by_key, has_background=False if counts_from else name == "IS_CAM" or None, counts_from=counts_from)


def _of_array(content: np.ndarray, classes: int, path: Path) -> Stored:
    """An array has no keys, so it needs a map for every class."""
    stack = content[0] if content.ndim == 4 and len(content) == 1 else content
    if stack.ndim == 2 and classes == 2:
        stack = stack[None]
    if stack.ndim == 3 and len(stack) not in (classes - 1, classes):
        stack = np.moveaxis(stack, 2, 0)
    if stack.ndim != 3 or len(stack) not in (classes - 1, classes):
        raise UserError(
            f"{path} is a plain array of shape {content.shape}, which does not say whose maps it holds. Save a "
            f"dictionary of class number -> map, or a map for each of the {classes - 1} classes."
        )
    has_background = len(stack) == classes
    maps = {key: values for key, values in enumerate(stack) if values.any() or (has_background and key == 0)}
    return Stored(maps, has_background=has_background, counts_from=0)


def _number(key: object, path: Path) -> int:
    if isinstance(key, int) or (isinstance(key, float) and key.is_integer()) or str(key).isdecimal():
        return int(key)  # type: ignore[call-overload]
    raise UserError(f"{path} has the key {str(key)[:40]!r}; expected class numbers, or 'keys' with one of {STACKS}.")


def _map(values: object, path: Path) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim > 2 and array.size == np.prod(array.shape[-2:]):
        array = array.reshape(array.shape[-2:])
    if array.ndim != 2 or array.dtype.kind not in "biuf" or array.size == 0:
        raise UserError(f"{path} holds a map of shape {array.shape} and type {array.dtype}; expected H x W numbers.")
    return array


@dataclass(frozen=True)
class _Glance:
    """What decides a folder's coding, of one file."""

    keys: set[int]
    has_background: bool | None
    counts_from: int | None
    highest: float
    sums_to_one: bool


def _glance(path: Path, classes: int) -> _Glance:
    stored = parse(path, classes)
    maps = list(stored.maps.values())
    is_stack = len({values.shape for values in maps}) == 1
    total = sum(values.astype(np.float32) for values in maps) if is_stack else 0
    return _Glance(
        keys=set(stored.maps),
        has_background=stored.has_background,
        counts_from=stored.counts_from,
        highest=max((float(values.max()) for values in maps), default=0),
        sums_to_one=any(np.allclose(total, whole, rtol=1e-2) for whole in (1, 255)),
    )


def decide(
    files: Sequence[Path],
    classes: int,
    present: Callable[[int], set[int]],
    *,
    kind: str | None = None,
    counts_from: int | None = None,
    asked_range: str = "auto",
) -> Coding:
    """Choose a folder's coding from a sample of its files. What is given is not second-guessed.

    `present` gives the true class ids of the file at an index. They serve only to tell how the keys are counted.
    """
    if asked_range not in RANGES:
        raise UserError(unknown("range", asked_range, RANGES))
    sample = {index: _glance(files[index], classes) for index in range(0, len(files), len(files) // SAMPLE + 1)}
    glances, notes = list(sample.values()), []
    truths = {index: present(index) for index in sample}
    from_0, from_1 = (
        sum(len({key + shift for key in glance.keys} & truths[index]) for index, glance in sample.items())
        for shift in (1, 0)
    )
    all_have_0 = all(0 in glance.keys for glance in glances)
    told = next((glance for glance in glances if glance.has_background is not None), None)
    if kind is not None:
        has_background = kind == "scores"
    elif told:
        has_background = bool(told.has_background)
    else:
        has_several = any(len(glance.keys) > 1 for glance in glances)
        has_background = all_have_0 and has_several and all(glance.sums_to_one for glance in glances)
        if all_have_0 and not has_background:
            # Key 1 is the second class or the first. With a background there is one key more than true classes.
            has_spare_key = all(len(glance.keys) > len(truths[index]) for index, glance in sample.items())
            has_background = from_1 > from_0 or (from_1 == from_0 and has_spare_key)
            meaning, other = ("the background", "cams") if has_background else ("the first class", "scores")
            notes.append(f"has key 0 in every file, which was read as {meaning}. If not, pass --kind {other}.")
    if counts_from is None and told:
        counts_from = told.counts_from
    if counts_from is None and not has_background:
        counts_from = int(from_1 > from_0 and not any(0 in glance.keys for glance in glances))
        if counts_from:
            notes.append("counts its classes from 1, to judge by the true masks. If not, pass --first-class 0.")
    value_range = asked_range if asked_range != "auto" else "as-is"
    if asked_range == "auto" and not has_background:  # with one, only the order of the maps counts
        value_range = _range(max(glance.highest for glance in glances), notes)
    return Coding(classes, has_background, counts_from or 0, value_range, tuple(notes))


def _range(highest: float, notes: list[str]) -> str:
    if not highest > 1.01:
        return "as-is"
    whole = next((str(top) for top in (255, 65535) if 0.99 * top <= highest <= top), None)
    done = f"all were divided by {whole}" if whole else "each map was divided by its maximum"
    notes.append(f"has values up to {highest:g}, so {done}. --cam-range chooses another way.")
    return whole or "per-map"
