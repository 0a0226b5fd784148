"""Opens a file of arrays, whichever of numpy, torch or pickle wrote it."""

import io
import math
import threading
import tokenize
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import read_bytes
from hfpl_patch.readers import pickles
from hfpl_patch.readers.pickles import Unreadable

SUFFIXES = (".npy", ".npz", ".pt", ".pth", ".pkl", ".pickle")
# numpy parses a header with `ast`, which in Python 3.11 can raise SystemError when two threads use it at once.
_PARSING = threading.Lock()


def load(path: Path) -> Any:
    """Read an array, or dicts and lists of them. The content decides the format, and the suffix has no say."""
    try:
        return parse(read_bytes(path, limit=limits.MAPS_BYTES))
    except Unreadable as error:
        raise UserError(f"{path} is not a readable file of arrays: {error}.") from error


def parse(content: bytes) -> Any:
    if content.startswith(b"PK"):
        return _archive(content)
    if content.startswith(np.lib.format.MAGIC_PREFIX):
        return _numpy_file(content)
    return pickles.load(io.BytesIO(content))


def numpy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Read the shape of a .npy file's array, whether it is in Fortran's order, and its type."""
    major, _ = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    with _PARSING, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of headers that Python 2 wrote
        return read_header(file)


def _numpy_file(content: bytes) -> Any:
    file = io.BytesIO(content)
    try:
        shape, is_fortran, dtype = numpy_header(file)
        if dtype.hasobject:
            return pickles.load(file)
        if dtype.kind not in "biuf" or min(shape, default=0) < 0:
            raise Unreadable("it holds an array of something other than numbers")
        values = np.frombuffer(content, dtype, count=math.prod(shape), offset=file.tell())
        return values.reshape(shape, order="F" if is_fortran else "C")
    except (*pickles.FAULTS, SyntaxError, tokenize.TokenError, RecursionError) as error:
        raise Unreadable("it is damaged or cut short") from error


def _archive(content: bytes) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > limits.MAPS_BYTES:
                raise Unreadable(f"it unpacks to more than the limit of {limits.MAPS_BYTES // limits.MB} MB")
            for name in archive.namelist():
                if name.endswith("/data.pkl"):
                    return pickles.load_torch_archive(archive, name)
            arrays = {name.removesuffix(".npy"): _numpy_file(archive.read(name)) for name in archive.namelist()}
    except (*pickles.FAULTS, zipfile.BadZipFile, zlib.error, OSError, RuntimeError) as error:
        raise Unreadable("it is damaged or cut short") from error
    return arrays["arr_0"] if list(arrays) == ["arr_0"] else arrays
