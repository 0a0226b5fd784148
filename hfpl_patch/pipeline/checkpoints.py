"""Looks into a torch checkpoint without importing torch, and without running any of its pickle."""

import pickletools
import zipfile
from pathlib import Path

import numpy as np

from ..errors import UserError


def verify(path: Path) -> None:
    """A checkpoint must be whole, and its float32 tensors finite."""
    try:
        with zipfile.ZipFile(path) as archive:
            index = next(name for name in archive.namelist() if name.endswith("/data.pkl"))
            keys = _float_storages(archive.read(index))
            if not keys:
                raise UserError(f"{path} holds no weights.")
            for key in keys:
                values = np.frombuffer(archive.read(f"{index.removesuffix('.pkl')}/{key}"), "<f4")
                if not np.isfinite(values).all():
                    raise UserError(f"{path} holds NaN or infinite weights: training has diverged.")
    except (zipfile.BadZipFile, StopIteration, KeyError, ValueError) as error:
        raise UserError(f"{path} is not a whole checkpoint ({error}). Is the disk full?") from error


def _float_storages(pickled: bytes) -> set[str]:
    """torch refers to each storage as ('storage', its type, its key, its device, its size)."""
    keys: set[str] = set()
    memo: dict[object, object] = {}
    previous: object = None
    for operation, argument, _ in pickletools.genops(pickled):
        if operation.name.endswith("PUT"):
            memo[argument] = previous
            continue
        value = memo[argument] if operation.name.endswith("GET") else argument
        if previous == "torch FloatStorage":
            keys.add(str(value))
        previous = value
    return keys
