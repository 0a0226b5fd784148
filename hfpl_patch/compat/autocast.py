"""Runs parts of a network in bfloat16, for `--set precision=bf16`.

HFPL_AUTOCAST names methods of torch modules, such as `resnet38d.Net.forward_as_dict`. Each runs under autocast and
returns float32, so the weights, the optimiser, the losses and all post-processing keep their precision. Autocast is
entered inside the method, because it holds only for the thread that enters it.
"""

from __future__ import annotations

import functools
import os
import threading
from typing import Any, Callable

import torch
from torch.utils._pytree import tree_flatten, tree_map

from . import module_classes

VARIABLE = "HFPL_AUTOCAST"
NOTES = "HFPL_AUTOCAST_NOTES"  # a file that gets the name of each method that has run

_thread = threading.local()


def install() -> None:
    names = [name for name in os.environ.get(VARIABLE, "").split(",") if name]
    if not names:
        return
    if not hasattr(torch, "autocast"):
        raise SystemExit(f"torch {torch.__version__} has no autocast to bfloat16. Leave out --set precision=bf16.")

    def wrap_if_named(kind: Any) -> None:
        for name in names:
            owner, _, method = name.rpartition(".")
            if f".{kind.__module__}.{kind.__name__}".endswith(f".{owner}") and method in vars(kind):
                setattr(kind, method, _in_bfloat16(vars(kind)[method], name))

    module_classes.for_each(wrap_if_named)


def _in_bfloat16(method: Callable[..., Any], name: str) -> Callable[..., Any]:
    @functools.wraps(method)
    def wrapped(module: Any, *args: Any, **kwargs: Any) -> Any:
        _note(name)
        if getattr(_thread, "is_inside", False):
            return method(module, *args, **kwargs)
        first = next(value for value in tree_flatten((args, kwargs))[0] if isinstance(value, torch.Tensor))
        _thread.is_inside = True
        try:
            with torch.autocast(first.device.type, dtype=torch.bfloat16):
                return tree_map(_as_float32, method(module, *args, **kwargs))
        finally:
            _thread.is_inside = False

    return wrapped


def _as_float32(value: Any) -> Any:
    return value.float() if isinstance(value, torch.Tensor) and value.dtype == torch.bfloat16 else value


@functools.lru_cache(maxsize=None)
def _note(name: str) -> None:
    print(f"hfpl: {name} runs in bfloat16", flush=True)
    if NOTES in os.environ:
        with open(os.environ[NOTES], "a") as file:
            file.write(name + "\n")
