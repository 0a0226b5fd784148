"""Runs code that is fixed to VOC's 20 classes on a dataset with more."""

from __future__ import annotations

from typing import Any, Iterable

import numpy as np

SLOTS = 20


class Slots:
    """Maps the classes of one image onto 20 slots, and back. With 20 classes it changes nothing."""

    def __init__(self, present: Iterable[int], classes: int) -> None:
        chosen = {int(index) for index in present}
        if len(chosen) > SLOTS:
            raise ValueError(f"an image has {len(chosen)} classes; this script handles at most {SLOTS}")
        spare = [index for index in range(classes) if index not in chosen]
        self.classes = sorted([*chosen, *spare[: SLOTS - len(chosen)]])

    def pack_keys(self, by_class: dict[int, Any]) -> dict[int, Any]:
        return {self.classes.index(key): value for key, value in by_class.items()}

    def unpack_keys(self, by_slot: dict[int, Any]) -> dict[int, Any]:
        return {self.classes[key]: value for key, value in by_slot.items()}

    def unpack_mask(self, mask: np.ndarray) -> np.ndarray:
        """In masks, 0 is the background and all else is shifted by one."""
        return np.array([0, *(index + 1 for index in self.classes)], np.uint8)[mask]
