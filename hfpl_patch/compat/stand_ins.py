"""The few names that upstream needs from packages that no longer install."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any


def _mxnet(module: Any) -> None:
    from .mxnet_params import read

    def load(path: str) -> dict[str, Any]:
        return {name: SimpleNamespace(asnumpy=array.copy) for name, array in read(path).items()}

    module.nd = SimpleNamespace(load=load)


MODULES = {"mxnet": _mxnet}
