"""Saves GPU memory by computing activations again in the backward pass, without changing a bit of the result.

HFPL_RECOMPUTE names classes of torch modules, such as `ResBlock,ResBlock_bot`. Of each call of such a block only
the inputs are kept. The class's `forward` is wrapped: ResNet-38's blocks bypass hooks, and a method bound to an
instance would make every replica of DataParallel run the original's weights.
"""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections import Counter
from typing import Any, Callable, Iterator, Sequence, Tuple

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_flatten, tree_unflatten
from torch.utils.checkpoint import checkpoint

from . import module_classes

VARIABLE = "HFPL_RECOMPUTE"
OLD_TORCH = torch.__version__.startswith("1.")
PLAIN_VALUES = (type(None), bool, int, float, str)

Entry = Tuple[Any, str, Any]  # one of a module's dictionaries, a key, and a value for it

_thread = threading.local()
_one_replay = threading.RLock()  # each GPU has a thread for its backward pass, and they share the CPU's generator


def install() -> None:
    """Recompute the classes that HFPL_RECOMPUTE names, whether they are defined already or later."""
    names = [name.strip() for name in os.environ.get(VARIABLE, "").split(",") if name.strip()]
    if not names:
        return
    recomputed: set[str] = set()

    def wrap_if_named(kind: Any) -> None:
        if kind.__name__ in names:
            kind.forward = _recomputing(kind.forward, on_use=functools.partial(recomputed.add, kind.__name__))

    module_classes.for_each(wrap_if_named)
    _check_at_first_backward(names, recomputed)


def _check_at_first_backward(names: list[str], recomputed: set[str]) -> None:
    """End a training in which a name has had no effect, since it would need more memory than was planned."""
    backward = torch.autograd.backward
    is_checked = False

    @functools.wraps(backward)
    def checked(*args: Any, **kwargs: Any) -> None:
        nonlocal is_checked
        if not is_checked:
            unused = [name for name in names if name not in recomputed]
            if unused:
                raise SystemExit(
                    f"{VARIABLE} names {', '.join(unused)}, but no such module ran with gradients before the "
                    "first backward pass. Correct the step's `gpu_memory.recompute` in the manifest."
                )
            print(f"hfpl: recomputing the activations of {', '.join(names)} in the backward pass", flush=True)
            is_checked = True
        backward(*args, **kwargs)

    torch.autograd.backward = checked


def _recomputing(forward: Callable[..., Any], on_use: Callable[[], None]) -> Callable[..., Any]:
    """Wrap a class's `forward`. `on_use` is called whenever a call's activations are dropped."""

    @functools.wraps(forward)
    def wrapped(block: nn.Module, *args: Any, **kwargs: Any) -> Any:
        if getattr(_thread, "in_block", False):  # the outer block is recomputed as a whole
            on_use()
            return forward(block, *args, **kwargs)
        if not torch.is_grad_enabled():
            return forward(block, *args, **kwargs)
        inputs, layout = _take_tensors((args, kwargs))
        weights = _trained_weights(block)
        if not weights and not any(tensor.requires_grad for tensor in inputs):
            return forward(block, *args, **kwargs)
        on_use()
        call = _Call(forward, block, layout, devices={t.device for t in [*inputs, *_values(weights)] if t.is_cuda})
        if OLD_TORCH:
            return _checkpoint_on_old_torch(call, inputs, weights)
        # This kind of checkpoint keeps the graph of a plain run, so gradients are summed in the same order.
        return checkpoint(call.run, *inputs, use_reentrant=False, preserve_rng_state=False)

    return wrapped


class _Layout:
    """Nested tuples, lists and dictionaries without their tensors, which it does not keep alive."""

    def __init__(self, leaves: list[Any], tree: Any) -> None:
        self.count = len(leaves)
        self.others = {index: leaf for index, leaf in enumerate(leaves) if not isinstance(leaf, Tensor)}
        self.tree = tree

    def fill(self, tensors: Sequence[Tensor]) -> Any:
        remaining = iter(tensors)
        leaves = [self.others[index] if index in self.others else next(remaining) for index in range(self.count)]
        return tree_unflatten(leaves, self.tree)


def _take_tensors(nested: Any) -> tuple[list[Tensor], _Layout]:
    leaves, tree = tree_flatten(nested)
    return [leaf for leaf in leaves if isinstance(leaf, Tensor)], _Layout(leaves, tree)


def _trained_weights(block: nn.Module) -> list[Entry]:
    """The block's tensors that need a gradient. A replica of DataParallel holds them as plain attributes."""
    return [
        (holder, key, value)
        for module in block.modules()
        for holder in (module._parameters, vars(module))
        for key, value in holder.items()
        if isinstance(value, Tensor) and value.requires_grad
    ]


def _values(entries: list[Entry]) -> list[Any]:
    return [value for _, _, value in entries]


@contextlib.contextmanager
def _replaced(entries: list[Entry]) -> Iterator[None]:
    originals = [(holder, key, holder[key]) for holder, key, _ in entries]
    try:
        for holder, key, value in entries:
            holder[key] = value
        yield
    finally:
        for holder, key, value in originals:
            holder[key] = value


class _Call:
    """One call of a block, with the random state, buffers and modes that it started from."""

    def __init__(self, forward: Callable[..., Any], block: nn.Module, layout: _Layout, devices: set[Any]) -> None:
        self.forward = forward
        self.block = block
        self.name = type(block).__name__
        self.layout = layout
        self.has_run = False
        self.cpu_random = torch.get_rng_state()
        self.gpu_random = {device: torch.cuda.get_rng_state(device) for device in devices}
        self.modes = [(vars(module), "training", module.training) for module in block.modules()]
        self.buffers = [
            (module._buffers, key, buffer.clone())
            for module in block.modules()
            for key, buffer in module._buffers.items()
            if buffer is not None
        ]

    def run(self, *inputs: Tensor) -> Any:
        """Run the block. Every run but the first repeats the first and leaves no trace."""
        if self.has_run:
            with self._as_at_first():
                return self._forward(inputs)
        self.has_run = True
        versions = [tensor._version for tensor in inputs]
        result = self._forward(inputs)
        if versions != [tensor._version for tensor in inputs]:
            raise RuntimeError(f"{self.name} cannot be recomputed: it changes its input in place")
        return result

    def _forward(self, inputs: Sequence[Tensor]) -> Any:
        args, kwargs = self.layout.fill(inputs)
        _thread.in_block = True
        try:
            return self.forward(self.block, *args, **kwargs)
        finally:
            _thread.in_block = False

    @contextlib.contextmanager
    def _as_at_first(self) -> Iterator[None]:
        # Batch norm updates these copies, which are then dropped.
        buffers = [(holder, key, buffer.clone()) for holder, key, buffer in self.buffers]
        with _one_replay, torch.random.fork_rng(devices=list(self.gpu_random)), _replaced([*self.modes, *buffers]):
            torch.set_rng_state(self.cpu_random)
            for device, state in self.gpu_random.items():
                torch.cuda.set_rng_state(state, device)
            yield


def _checkpoint_on_old_torch(call: _Call, inputs: list[Tensor], weights: list[Entry]) -> Any:
    """Make the call one node of the graph, with the weights among its inputs.

    torch 1.9's own checkpoint gives no gradient to a block whose input needs none, and adds the gradients of a
    block that ran twice to `.grad` one by one.
    """
    if torch.is_autocast_enabled():
        raise _refusal(call, "it runs under autocast")
    with torch.no_grad():
        outputs, layout = _take_tensors(call.run(*inputs))
    for value in [*call.layout.others.values(), *layout.others.values()]:
        if not isinstance(value, PLAIN_VALUES):
            raise _refusal(call, f"it takes or returns a {type(value).__name__}, which may hide tensors")
    return layout.fill(_Recomputed.apply(call, weights, outputs, *inputs, *_values(weights)))


class _Recomputed(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, call: _Call, weights: list[Entry], outputs: list[Tensor], *sources: Tensor) -> Any:
        ctx.call = call
        ctx.weights = weights
        ctx.save_for_backward(*sources)
        ctx.set_materialize_grads(False)
        return tuple(outputs)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *arriving: Tensor | None) -> Any:
        sources = ctx.saved_tensors
        leaves = [source.detach().requires_grad_(source.requires_grad) for source in sources]
        input_count = len(leaves) - len(ctx.weights)
        weights = [(holder, key, leaf) for (holder, key, _), leaf in zip(ctx.weights, leaves[input_count:])]
        with torch.enable_grad(), _replaced(weights):
            outputs, _ = _take_tensors(ctx.call.run(*leaves[:input_count]))
        used = [index for index, output in enumerate(outputs) if output.requires_grad and arriving[index] is not None]
        roots = [outputs[index] for index in used]
        uses = _count_uses(roots)
        if not uses.keys() <= {id(leaf) for leaf in leaves}:
            raise _refusal(ctx.call, "it trains a tensor that is neither its argument nor its weight")
        if roots:
            torch.autograd.backward(roots, [arriving[index] for index in used])
        for source, leaf in zip(sources, leaves):
            if uses[id(leaf)] > 1:
                _require_no_other_use(ctx.call, source, gradient=leaf.grad)
        return (None, None, None, *(leaf.grad for leaf in leaves))


def _count_uses(roots: list[Tensor]) -> Counter[int]:
    """How many terms make up the gradient of each leaf below `roots`, by the leaf's id."""
    uses = Counter(id(root) for root in roots if root.grad_fn is None)
    seen: set[Any] = {root.grad_fn for root in roots if root.grad_fn is not None}
    waiting = list(seen)
    while waiting:
        for node, _ in waiting.pop().next_functions:
            if hasattr(node, "variable"):
                uses[id(node.variable)] += 1
            elif node is not None and node not in seen:
                seen.add(node)
                waiting.append(node)
    return uses


def _require_no_other_use(call: _Call, source: Tensor, gradient: Any) -> None:
    """Refuse a further term c in the gradient of `source`: a plain run rounds (c + a) + b, this one c + (a + b)."""

    def check(total: Tensor) -> None:
        nonlocal gradient
        handle.remove()
        is_alone = total.data_ptr() == gradient.data_ptr()
        gradient = None
        if not is_alone:
            raise _refusal(call, "a tensor that it uses twice is also used elsewhere")

    handle = source.register_hook(check)


def _refusal(call: _Call, reason: str) -> RuntimeError:
    return RuntimeError(
        f"{call.name} cannot be recomputed exactly on torch {torch.__version__}: {reason}. Use torch 2 or later."
    )
