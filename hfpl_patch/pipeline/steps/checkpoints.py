"""Looks into a torch checkpoint without importing torch, and without running any of its pickle."""

import pickletools
import zipfile
from pathlib import Path

import numpy as np

from hfpl_patch.core.errors import UserError

# By storage: the integer type of its size, and the bits that are all set in NaN and infinity.
EXPONENTS = {
    "torch DoubleStorage": ("<u8", 0x7FF << 52),
    "torch FloatStorage": ("<u4", 0xFF << 23),
    "torch HalfStorage": ("<u2", 0x1F << 10),
    "torch BFloat16Storage": ("<u2", 0xFF << 7),
}


def verify(path: Path) -> None:
    """A checkpoint must be whole, and its floating-point tensors finite."""
    try:
        with zipfile.ZipFile(path) as archive:
            index = next(name for name in archive.namelist() if name.endswith("/data.pkl"))
            keys = _float_storages(archive.read(index))
            if not keys:
                raise UserError(f"{path} holds no weights.")
            for key, (kind, exponent) in keys.items():
                values = np.frombuffer(archive.read(f"{index.removesuffix('.pkl')}/{key}"), kind)
                if (values & exponent == exponent).any():
                    raise UserError(f"{path} holds NaN or infinite weights: training has diverged.")
    except (zipfile.BadZipFile, StopIteration, KeyError, ValueError) as error:
        raise UserError(f"{path} is not a whole checkpoint ({error}). Is the disk full?") from error


def _float_storages(pickled: bytes) -> dict[str, tuple[str, int]]:
    """torch refers to each storage as ('storage', its type, its key, its device, its size)."""
    keys = {}
    memo: dict[object, object] = {}
    previous: object = None
    for operation, argument, _ in pickletools.genops(pickled):
        if operation.name.endswith("PUT"):
            memo[argument] = previous
            continue
        value = memo[argument] if operation.name.endswith("GET") else argument
        if isinstance(previous, str) and previous in EXPONENTS:
            keys[str(value)] = EXPONENTS[previous]
        previous = value
    return keys
