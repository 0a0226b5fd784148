"""Reads the pickles that numpy and torch write, with neither of them running any of the file.

A pickle names functions to call. Here each name leads to a stand-in that only checks and copies numbers.
"""

import io
import math
import pickle
import re
import struct
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from hfpl_patch.core import limits

TORCH_MAGIC = 0x1950A86A20F9469CFC6C  # the first pickle of torch's format before 1.6
STORAGES = {
    "Double": "<f8", "Float": "<f4", "Half": "<f2", "BFloat16": "<u2", "Bool": "?",
    "Long": "<i8", "Int": "<i4", "Short": "<i2", "Char": "i1", "Byte": "u1",
}  # fmt: skip
MOST_OPERATIONS = 1_000_000  # VOC's labels, the longest pickle that we know of, have a quarter of that
DEEPEST = 6
# What a damaged pickle can raise on its way through the stand-ins.
FAULTS = (
    pickle.UnpicklingError, struct.error, EOFError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError,
)  # fmt: skip


class Unreadable(Exception):
    """Its text completes "cannot be read: ..."."""


class _Dtype:
    def __init__(self, code: str, *_: object) -> None:
        if not isinstance(code, str) or not re.fullmatch(r"b1|[iu][1248]|f[248]|[US]\d{1,4}|O[48]?", code):
            raise Unreadable("it holds an array of something other than numbers")
        self.real = np.dtype("O" if code.startswith("O") else code)

    def take_state(self, state: tuple[Any, ...]) -> None:
        if state[1] == ">":
            self.real = self.real.newbyteorder(">")


class _Array:
    """numpy makes an empty array first, and fills it from a state."""

    value: Any = None

    def __init__(self, *arguments: Any) -> None:
        if len(arguments) == 2 and isinstance(arguments[1], str):  # numpy.array(content, "f4"), as our label files have
            self.value = arguments[0]

    def take_state(self, state: tuple[Any, ...]) -> None:
        _, shape, dtype, is_fortran, content = state
        if not dtype.real.hasobject:
            self.value = _from_buffer(content, dtype, shape, "F" if is_fortran is True else "C")
        else:
            self.value = content[0] if shape == () else content


def _from_buffer(content: Any, dtype: _Dtype, shape: tuple[int, ...], order: Any = "C") -> np.ndarray:
    raw = content.encode("latin-1") if isinstance(content, str) else content  # Python 2 stored bytes as text
    return np.frombuffer(raw, dtype.real).reshape(shape, order=order)


@dataclass
class _Storage:
    kind: str
    content: bytes = b""


@dataclass
class _Tensor:
    """torch stores a tensor's numbers after the pickle, so they are looked up last."""

    storage: _Storage
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def array(self) -> np.ndarray:
        dtype = np.dtype(STORAGES[self.storage.kind])
        if len(self.shape) > DEEPEST or not all(type(n) is int for n in (self.offset, *self.shape, *self.strides)):
            raise Unreadable("a tensor has no proper shape")
        if math.prod(self.shape) * 4 > limits.MAPS_BYTES:
            raise Unreadable(f"a tensor has more than {limits.MAPS_BYTES // 4:,} numbers")
        last = self.offset + sum((side - 1) * stride for side, stride in zip(self.shape, self.strides, strict=True))
        is_inside = min(self.offset, *self.strides, 0) == 0 and last < len(self.storage.content) // dtype.itemsize
        if 0 in self.shape:
            return np.zeros(self.shape, dtype)
        if not is_inside:
            raise Unreadable("a tensor reaches beyond its numbers")
        strides = [stride * dtype.itemsize for stride in self.strides]
        values = np.ndarray(self.shape, dtype, self.storage.content, self.offset * dtype.itemsize, strides)
        if self.storage.kind == "BFloat16":
            return (values.astype("<u4") << 16).view("<f4")
        return values


def _old_storage(content: bytes) -> Any:
    return _read_old_torch_file(io.BytesIO(content))


STAND_INS: dict[str, Callable[..., Any]] = {
    "numpy.ndarray": _Array,
    "numpy.array": _Array,
    "numpy.dtype": _Dtype,
    "numpy.core.multiarray._reconstruct": _Array,
    "numpy.core.multiarray.scalar": lambda dtype, content: _from_buffer(content, dtype, ()).item(),
    "numpy.core.numeric._frombuffer": _from_buffer,
    "_codecs.encode": lambda text, _: text.encode("latin-1"),  # how pickle's protocol 2 stores bytes
    "__builtin__.bytes": lambda: b"",
    "collections.OrderedDict": lambda: {},
    "torch._utils._rebuild_tensor_v2": lambda *parts: _Tensor(*parts[:4]),
    "torch._utils._rebuild_parameter": lambda tensor, *_: tensor,
    "torch.storage._load_from_bytes": _old_storage,
}


class _Unpickler(pickle._Unpickler):
    """Python's own unpickler. The one in C trusts the sizes in a file, and hashes keys of any depth."""

    stack: list[Any]
    metastack: list[Any]
    read: Callable[[int], bytes]
    dispatch: Any  # type: ignore[misc]  # `__getitem__` stands in for the table of the class

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, encoding="latin-1")
        self.storages: dict[str, _Storage] = {}
        self.dispatch = self
        self.operations = 0

    def __getitem__(self, code: int) -> Callable[[Any], None]:
        """`load` looks each operation up here."""
        self.operations += 1
        if self.operations > MOST_OPERATIONS:
            raise Unreadable(f"it has more than {MOST_OPERATIONS:,} parts")
        operation = pickle._Unpickler.dispatch.get(code)
        if operation is None:
            raise Unreadable("it is damaged, or no pickle")
        name = operation.__name__.removeprefix("load_")
        if name in ("empty_set", "additems", "frozenset", "dict", "inst", "obj", "newobj", "newobj_ex", "ext1"):
            if name != "dict" or self.stack:
                raise Unreadable("it holds objects, and only arrays are allowed")
        elif name in ("setitem", "setitems"):
            keys = self.stack[-2:-1] if name == "setitem" else self.stack[::2]
            target = self.stack[-3] if name == "setitem" else self.metastack[-1][-1]
            if type(target) is not dict or not all(isinstance(key, int | float | str | bytes) for key in keys):
                raise Unreadable("it has a key that is neither a number nor a name")
        return {"build": _Unpickler._build, "bytearray8": _Unpickler._bytearray}.get(name, operation)

    def _build(self) -> None:
        state = self.stack.pop()
        if isinstance(self.stack[-1], _Array | _Dtype):
            self.stack[-1].take_state(state)

    def _bytearray(self) -> None:
        self.stack.append(self.read(int.from_bytes(self.read(8), "little")))

    def find_class(self, module: str, name: str) -> Any:
        if module == "torch" and name.removesuffix("Storage") in STORAGES:
            return name.removesuffix("Storage")
        whole = f"{module}.{name}".replace("._core.", ".core.")
        if whole not in STAND_INS:
            raise Unreadable(f"it refers to {whole[:100]}, and only arrays are allowed")
        return STAND_INS[whole]

    def persistent_load(self, reference: Any) -> _Storage:
        _, kind, key, *_ = reference
        if not isinstance(key, str) or not isinstance(kind, str):
            raise Unreadable("it refers to something other than a tensor's numbers")
        return self.storages.setdefault(key, _Storage(kind))


def _read_old_torch_file(file: IO[bytes]) -> Any:
    for _ in ("magic number", "version", "facts of the machine"):
        _Unpickler(file).load()
    unpickler = _Unpickler(file)
    content = unpickler.load()
    for key in _Unpickler(file).load():
        if not isinstance(key, str):
            raise Unreadable("it is damaged")
        storage, count = unpickler.storages[key], int.from_bytes(file.read(8), "little")
        storage.content = file.read(count * np.dtype(STORAGES[storage.kind]).itemsize)
    return content


def load(file: IO[bytes]) -> Any:
    """Read a pickle, or a file of torch before 1.6. The result holds only dicts, lists, arrays, numbers and text."""
    start = file.tell()
    try:
        content = _Unpickler(file).load()
        if type(content) is int and content == TORCH_MAGIC:
            file.seek(start)
            content = _read_old_torch_file(file)
        return _plain(content)
    except (*FAULTS, RecursionError) as error:
        raise Unreadable("it is damaged or cut short") from error


def load_torch_archive(archive: zipfile.ZipFile, index: str) -> Any:
    """Read what `torch.save` writes. `index` is the name of the archive's data.pkl."""
    try:
        unpickler = _Unpickler(io.BytesIO(archive.read(index)))
        content = unpickler.load()
        for key, storage in unpickler.storages.items():
            storage.content = archive.read(f"{index.removesuffix('.pkl')}/{key}")
        return _plain(content)
    except (*FAULTS, RecursionError) as error:
        raise Unreadable("it is damaged or cut short") from error


def _plain(content: Any) -> Any:
    """Replace the stand-ins by their values."""
    visits = iter(range(MOST_OPERATIONS))  # a few lists that hold each other many times can stand for billions

    def visit(value: Any, depth: int) -> Any:
        if depth > DEEPEST or next(visits, None) is None:
            raise Unreadable("it is nested too deeply")
        if isinstance(value, _Array):
            return visit(value.value, depth + 1)
        if isinstance(value, _Tensor):
            return value.array()
        if isinstance(value, dict):
            return {key: visit(item, depth + 1) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [visit(item, depth + 1) for item in value]
        return value

    return visit(content, 0)
