"""mmcv 1.1.4 in one process on current torch, without its compiled operators."""

from __future__ import annotations

from typing import Any


def yapf_without_verify(api: Any) -> None:
    format_code = api.FormatCode
    api.FormatCode = lambda *args, verify=False, **kwargs: format_code(*args, **kwargs)


def data_parallel(parallel: Any) -> None:
    """Replace mmcv's scatter, which fails on the CPU and, with current torch, on a GPU too."""
    import torch

    if not hasattr(torch.nn.SyncBatchNorm, "_specify_ddp_gpu_num"):
        torch.nn.SyncBatchNorm._specify_ddp_gpu_num = lambda self, count: None  # type: ignore[attr-defined]

    def unwrap(value: Any, device: torch.device) -> Any:
        if isinstance(value, parallel.DataContainer):
            (part,) = value.data  # one part per GPU; more would be lost
            return part if value.cpu_only else unwrap(part, device)
        if isinstance(value, dict):
            return {key: unwrap(item, device) for key, item in value.items()}
        if isinstance(value, (list, tuple)):
            return type(value)(unwrap(item, device) for item in value)
        return value.to(device) if isinstance(value, torch.Tensor) else value

    def calling(method: str) -> Any:
        def call(self: Any, *args: Any, **kwargs: Any) -> Any:
            args, kwargs = unwrap((args, kwargs), next(self.module.parameters()).device)
            return getattr(self.module, method)(*args, **kwargs)

        return call

    parallel.MMDataParallel.forward = calling("__call__")
    parallel.MMDataParallel.train_step = calling("train_step")
