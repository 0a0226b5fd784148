"""On a machine without a GPU, lets code that demands one run on the CPU."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from typing import Any, Callable

import torch

LIBRARIES = os.path.dirname(os.path.dirname(torch.__file__)) + os.sep
FACTORIES = (
    "tensor", "as_tensor", "arange", "linspace", "eye", "randperm",
    "empty", "zeros", "ones", "full", "rand", "randn", "randint",
    "empty_like", "zeros_like", "ones_like", "full_like", "rand_like", "randn_like", "randint_like",
)  # fmt: skip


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
    cuda.set_device = lambda device: None
    cuda.current_device = _for_upstream(cuda.current_device, 0)
    cuda.get_device_name = _for_upstream(cuda.get_device_name, "CPU")
    torch.nn.parallel.replicate = lambda module, devices, detach=False: [module]  # type: ignore[assignment]
    kinds: list[Any] = [torch.Tensor, torch.nn.Module]
    for kind in kinds:
        kind.cuda = lambda self, *args, **kwargs: self
        kind.to = _to_cpu(kind.to)
    _make_tensors_on_the_cpu()
    if torch.distributed.is_available():
        _distribute_on_the_cpu()


class _NoDevice(contextlib.nullcontext):
    """A class, like the original, since torch uses it in annotations and isinstance."""


def _for_upstream(real: Callable[..., Any], pretended: Any) -> Callable[..., Any]:
    """Libraries get the truth: told of a GPU, DataParallel and the loaders would look for a driver."""

    def answer(*args: Any, **kwargs: Any) -> Any:
        return real(*args, **kwargs) if sys._getframe(1).f_code.co_filename.startswith(LIBRARIES) else pretended

    return answer


def _cpu_for_gpu(target: Any) -> Any:
    named = isinstance(target, (str, torch.device)) and str(target).startswith("cuda")
    return "cpu" if named or type(target) is int else target


def _to_cpu(to: Callable[..., Any]) -> Callable[..., Any]:
    def redirected(self: Any, *args: Any, **kwargs: Any) -> Any:
        if "device" in kwargs:
            kwargs["device"] = _cpu_for_gpu(kwargs["device"])
        return to(self, *map(_cpu_for_gpu, args[:1]), *args[1:], **kwargs)

    return redirected


def _make_tensors_on_the_cpu() -> None:
    """Redirect `device="cuda"` in torch's factories.

    `set_default_device` and TorchScript know the factories by identity, so both must learn of the change.
    """
    with contextlib.suppress(ImportError):  # torch 1 has no default device
        from torch.utils._device import _device_constructors

        _device_constructors()  # which it keeps
    for name in FACTORIES:
        factory = _on_the_cpu(getattr(torch, name))
        setattr(torch, name, factory)
        with contextlib.suppress(AttributeError):  # a torch without TorchScript has nobody to tell
            torch.jit._builtins._register_builtin(factory, f"aten::{name}")


def _on_the_cpu(factory: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(factory, assigned=("__module__", "__name__", "__doc__"))
    def redirected(*args: Any, **kwargs: Any) -> Any:
        if "device" in kwargs:
            kwargs["device"] = _cpu_for_gpu(kwargs["device"])
        return factory(*args, **kwargs)

    redirected.__qualname__ = factory.__name__  # by which pickle finds it
    return redirected


def _distribute_on_the_cpu() -> None:
    distributed: Any = torch.distributed
    wrapper: Any = torch.nn.parallel.DistributedDataParallel
    start_group, wrap = distributed.init_process_group, wrapper.__init__

    @functools.wraps(start_group)
    def with_gloo(backend: Any = None, *args: Any, **kwargs: Any) -> Any:
        kwargs.pop("device_id", None)
        return start_group("gloo" if backend == "nccl" else backend, *args, **kwargs)

    @functools.wraps(wrap)
    def without_ids(
        self: Any, module: Any, device_ids: Any = None, output_device: Any = None, *args: Any, **kwargs: Any
    ) -> None:
        wrap(self, module, None, None, *args, **kwargs)

    distributed.init_process_group, wrapper.__init__ = with_gloo, without_ids
