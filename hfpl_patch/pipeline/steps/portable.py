"""Saves a dictionary of arrays so that any numpy loads it. The pickles of numpy 2 name a module that 1.19 lacks."""

import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np


class _Call:
    """Unpickles as the result of a call."""

    def __init__(self, *reduced: Any) -> None:
        self.reduced = reduced

    def __reduce__(self) -> tuple[Any, ...]:
        return self.reduced


def _array(values: np.ndarray) -> _Call:
    state = (1, values.shape, values.dtype, False, values.tobytes())
    return _Call(np.ndarray, ((0,), "b"), state)


def save(path: Path, arrays: Mapping[Any, np.ndarray]) -> None:
    content = {key: _array(values) for key, values in arrays.items()}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "|O", "fortran_order": False, "shape": ()})
        pickle.dump(_Call(np.array, (content, "O")), file, protocol=3)
