"""The few names that upstream needs from packages that no longer install."""

from __future__ import annotations

from collections import deque
from types import SimpleNamespace
from typing import Any, Callable


def _mxnet(module: Any) -> None:
    from .mxnet_params import read

    def load(path: str) -> dict[str, Any]:
        return {name: SimpleNamespace(asnumpy=array.copy) for name, array in read(path).items()}

    module.nd = SimpleNamespace(load=load)


class MovingAverage:
    """torchnet's meter, which upstream uses only for logging."""

    def __init__(self, window: int) -> None:
        self.values: deque[float] = deque(maxlen=window)

    def add(self, value: float) -> None:
        self.values.append(value)

    def value(self) -> tuple[float, float]:
        import numpy as np

        return float(np.mean(self.values)), float(np.std(self.values))


def _holding(**names: Any) -> Callable[[Any], None]:
    return lambda module: vars(module).update(names)


def _importable(*names: str) -> Callable[[Any], None]:
    """Names that upstream imports, but that no step calls."""

    def refuse(*args: Any, **kwargs: Any) -> None:
        raise NotImplementedError(f"hfpl-patch only makes {', '.join(names)} importable")

    return _holding(**dict.fromkeys(names, refuse))


def _mmcv_ops(module: Any) -> None:
    _importable("point_sample", "CrissCrossAttention", "PSAMask")(module)
    module.get_compiler_version = module.get_compiling_cuda_version = lambda: "not compiled"


MODULES = {
    "chainercv": _holding(),
    "chainercv.datasets": _importable("VOCSemanticSegmentationDataset"),
    "chainercv.evaluations": _importable("calc_semantic_segmentation_confusion"),
    "mmcv.ops": _mmcv_ops,
    "mxnet": _mxnet,
    "torchnet": _holding(),
    "torchnet.meter": _holding(MovingAverageValueMeter=MovingAverage),
}
