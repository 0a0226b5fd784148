"""On a machine without a GPU, lets code that demands one run on the CPU."""

from __future__ import annotations

import contextlib
import os
import sys
from typing import Any, Callable

import torch

LIBRARIES = os.path.dirname(os.path.dirname(torch.__file__)) + os.sep


def install() -> None:
    if torch.cuda.is_available():
        return
    if int(os.environ.get("HFPL_GPUS", "0")):
        raise SystemExit(
            f"This step was given a GPU, but torch {torch.__version__} cannot use it. Check the NVIDIA "
            f"driver against CUDA {torch.version.cuda}, or pass --gpus none to run on the CPU."
        )
    cuda: Any = torch.cuda
    cuda.is_available = _for_upstream(cuda.is_available, True)
    cuda.device_count = _for_upstream(cuda.device_count, 1)
    cuda.synchronize = lambda device=None: None
    cuda.memory_cached = lambda device=None: 0
    cuda.device = _NoDevice
    torch.nn.parallel.replicate = lambda module, devices, detach=False: [module]  # type: ignore[assignment]
    kinds: list[Any] = [torch.Tensor, torch.nn.Module]
    for kind in kinds:
        kind.cuda = lambda self, *args, **kwargs: self
        kind.to = _to_cpu(kind.to)


class _NoDevice(contextlib.nullcontext):
    """A class, like the original, since torch uses it in annotations and isinstance."""


def _for_upstream(real: Callable[[], Any], pretended: Any) -> Callable[[], Any]:
    """Libraries get the truth: told of a GPU, DataParallel and the loaders would look for a driver."""

    def answer() -> Any:
        return real() if sys._getframe(1).f_code.co_filename.startswith(LIBRARIES) else pretended

    return answer


def _to_cpu(to: Callable[..., Any]) -> Callable[..., Any]:
    def cpu_for_gpu(target: Any) -> Any:
        named = isinstance(target, (str, torch.device)) and str(target).startswith("cuda")
        return "cpu" if named or type(target) is int else target

    def redirected(self: Any, *args: Any, **kwargs: Any) -> Any:
        if "device" in kwargs:
            kwargs["device"] = cpu_for_gpu(kwargs["device"])
        return to(self, *map(cpu_for_gpu, args[:1]), *args[1:], **kwargs)

    return redirected
