"""Gets the raw logits out of a network that does not return them."""

from __future__ import annotations

import contextlib
import difflib
import functools
import operator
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
        tapped = _layer(model, layer)
        if not isinstance(model, nn.DataParallel):
            tapped.register_forward_hook(lambda _, __, out: setattr(self, "logits", out))
            return
        replica, forward = threading.local(), model.forward
        tapped.register_forward_hook(lambda _, __, out: setattr(replica, "logits", out))
        model.module.register_forward_hook(lambda _, __, out: (out, vars(replica).pop("logits")))

        # Not a hook, since some scripts call model.forward, which skips hooks.
        def split(*args: Any, **kwargs: Any) -> Any:
            result, self.logits = forward(*args, **kwargs)
            return result

        model.forward = split  # type: ignore[method-assign]


def _layer(model: nn.Module, name: str) -> nn.Module:
    """Find a layer by its dotted name in the network, or in the wrapper around it."""
    is_wrapper = isinstance(model, (nn.DataParallel, nn.parallel.DistributedDataParallel))
    network: Any = model.module if is_wrapper else model
    for owner in (network, model):
        with contextlib.suppress(AttributeError):
            return operator.attrgetter(name)(owner)
    nearest = difflib.get_close_matches(name, [known for known, _ in network.named_modules()], cutoff=0)
    raise AttributeError(f"the network has no layer '{name}'. The nearest names are: {', '.join(nearest)}")


@functools.lru_cache(maxsize=None)
def tap(model: nn.Module, layer: str) -> Tap:
    """The one tap on `model`'s layer, however often it is asked for."""
    return Tap(model, layer)
