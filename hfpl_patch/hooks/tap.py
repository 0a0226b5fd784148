"""Gets the raw logits out of a network that does not return them."""

from __future__ import annotations

import functools
import threading
from typing import Any

from torch import Tensor, nn


class Tap:
    """`logits` is the output of one layer in the latest forward pass, for the whole batch.

    Under DataParallel the layer runs once per GPU, in threads. Each replica's output therefore
    travels with the replica's result, which DataParallel gathers in batch order.
    """

    logits: Tensor

    def __init__(self, model: nn.Module, layer: str) -> None:
        if not isinstance(model, nn.DataParallel):
            getattr(model, layer).register_forward_hook(lambda _, __, out: setattr(self, "logits", out))
            return
        replica, forward = threading.local(), model.forward
        getattr(model.module, layer).register_forward_hook(lambda _, __, out: setattr(replica, "logits", out))
        model.module.register_forward_hook(lambda _, __, out: (out, vars(replica).pop("logits")))

        # Not a hook, since some scripts call model.forward, which skips hooks.
        def split(*args: Any, **kwargs: Any) -> Any:
            result, self.logits = forward(*args, **kwargs)
            return result

        model.forward = split  # type: ignore[method-assign]


@functools.lru_cache(maxsize=None)
def tap(model: nn.Module, layer: str) -> Tap:
    """The one tap on `model`'s layer, however often it is asked for."""
    return Tap(model, layer)
