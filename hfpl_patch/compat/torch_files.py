"""Reads torch's weight files in any of its formats, without running their code."""

from __future__ import annotations

import functools
import inspect
import os
import pickle
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import torch

NEEDED_FOR_TENSORS = {
    ("collections", "OrderedDict"),
    ("torch", "Size"),
    ("torch._utils", "_rebuild_parameter"),
    ("torch._utils", "_rebuild_tensor"),
    ("torch._utils", "_rebuild_tensor_v2"),
}


@dataclass
class Loaded:
    content: Any
    is_complete: bool  # False if objects other than tensors and plain containers were left out


def install() -> None:
    """Let `torch.load` read plain tensors from a file that is no zip, which torch 2.16 refuses under `weights_only`.

    The step that checks initial weights hands on a zip, but those that releases 0.1 and 0.2 finished may hold none.
    """
    load = torch.load

    @functools.wraps(load)
    def load_unzipped_too(file: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return load(file, *args, **kwargs)
        except pickle.UnpicklingError:
            is_path = isinstance(file, (str, os.PathLike))
            if not is_path or kwargs.get("weights_only") is False or not is_unzipped(file):
                raise
            loaded = load_tensors(file)
            if not loaded.is_complete:
                raise
            return loaded.content

    torch.load = load_unzipped_too  # type: ignore[assignment]


def is_unzipped(path: str) -> bool:
    """Whether the file has the format of torch before 1.6: a row of pickles, of which the first is a fixed number."""
    with open(path, "rb") as file:
        return torch.serialization.MAGIC_NUMBER.to_bytes(10, "little") in file.read(24)


def is_tar(path: str) -> bool:
    """Whether the file has the format of torch 0.1, in which the first ResNets were published."""
    with open(path, "rb") as file:
        return file.read(512)[257:262] == b"ustar"


def load_trusted(path: str) -> Loaded:
    """Load a file with no restriction. Only for one that we wrote, or whose checksum has just been verified."""
    return Loaded(_load(path, pickle), is_complete=True)


def load_tensors(path: str) -> Loaded:
    """Load a file of unknown origin. Any object that is not needed to build a tensor becomes an empty placeholder.

    torch's own `weights_only` will not do: torch 1.9 lacks it, and it refuses a whole checkpoint for the sake of the
    arguments or the scheduler that were saved beside its weights.
    """
    left_out = []

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            is_storage = module in ("torch", "torch.cuda") and name.isidentifier() and name.endswith("Storage")
            if is_storage or (module, name) in NEEDED_FOR_TENSORS:
                return super().find_class(module, name)
            left_out.append(name)
            return type("Placeholder", (_Placeholder,), {})

    def load(file: Any, **options: Any) -> Any:
        return Unpickler(file, **options).load()

    content = _load(path, SimpleNamespace(__name__="restricted", Unpickler=Unpickler, load=load))
    return Loaded(content, is_complete=not left_out)


class _Placeholder(dict):
    """Takes whatever a pickle gives to the object that it stands for."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__()

    def __hash__(self) -> int:  # type: ignore[override]
        return id(self)

    def __setstate__(self, state: Any) -> None:
        pass

    def append(self, item: Any) -> None:
        pass


def _load(path: str, pickle_module: Any) -> Any:
    if "weights_only" in inspect.signature(torch.load).parameters:
        return torch.load(path, "cpu", pickle_module, weights_only=False)
    return torch.load(path, "cpu", pickle_module)
