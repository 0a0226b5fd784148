"""Under `hfpl-patch run`: reports what the process really did, and ends a training that has diverged."""

from __future__ import annotations

import atexit
import json
import os
import platform
from typing import Any

import numpy as np
import torch

PATIENCE = 50  # a loss that is not finite in this many backward passes in a row ends the step


def install() -> None:
    path = os.environ.pop("HFPL_REPORT", None)  # removed, so that workers write no report
    if path is None:
        return
    backward = torch.Tensor.backward
    finite: list[torch.Tensor] = []
    passes = 0

    def watched(self: torch.Tensor, *args: Any, **kwargs: Any) -> Any:
        nonlocal passes
        passes += 1
        finite.append(self.detach().isfinite().all())
        if len(finite) == PATIENCE:
            if not torch.stack(finite).any():
                raise FloatingPointError(f"the loss has been NaN or infinite for {PATIENCE} steps in a row")
            finite.clear()
        return backward(self, *args, **kwargs)

    def report(destination: str) -> None:
        count = torch.cuda.device_count() if torch.cuda.is_initialized() else 0
        facts = {
            "backward_passes": passes,
            "gpu_names": [torch.cuda.get_device_name(index) for index in range(count)],
            "versions": {"python": platform.python_version(), "torch": torch.__version__, "numpy": np.__version__},
        }
        with open(destination, "w") as file:
            json.dump(facts, file)

    torch.Tensor.backward = watched  # type: ignore[method-assign]
    atexit.register(report, os.path.abspath(path))
