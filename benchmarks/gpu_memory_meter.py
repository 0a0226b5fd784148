"""Counts the memory and the FLOPs of tensors on the meta device, where they have shapes but no values."""

import contextlib
import math
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_flatten, tree_leaves, tree_unflatten
from torch.utils.flop_counter import flop_registry

aten = torch.ops.aten
BLOCK = 512  # CUDA's allocator rounds every tensor up to a multiple of so many bytes
SMALL = 2**20  # numbers
COMPARISONS = (aten.eq.Scalar, aten.ne.Scalar, aten.gt.Scalar, aten.ge.Scalar, aten.lt.Scalar, aten.le.Scalar)


def is_on_device(value: Any) -> bool:
    return isinstance(value, Tensor) and value.is_meta


def allocated(storage: torch.UntypedStorage) -> int:
    return math.ceil(storage.nbytes() / BLOCK) * BLOCK


def bytes_of(values: Iterable[Any]) -> int:
    """The memory of those values that are tensors on the device. A storage counts once."""
    return sum(map(allocated, {value.untyped_storage() for value in values if is_on_device(value)}))


def made_up(like: Tensor) -> Tensor:
    """What the host gets when it reads a tensor: random fractions, or else zeros."""
    if like.is_floating_point():
        return torch.empty(like.shape, dtype=like.dtype).uniform_(0.1, 0.9)
    return torch.zeros(like.shape, dtype=like.dtype)


@dataclass(frozen=True)
class Form:
    """All that there is to know of a tensor without values."""

    shape: tuple[int, ...]
    stride: tuple[int, ...]
    dtype: torch.dtype
    device: torch.device

    @classmethod
    def of(cls, tensor: Tensor) -> "Form":
        return cls(shape=tuple(tensor.shape), stride=tensor.stride(), dtype=tensor.dtype, device=tensor.device)

    def new(self) -> Tensor:
        return torch.empty_strided(self.shape, self.stride, dtype=self.dtype, device=self.device)


class Meter(TorchDispatchMode):
    """While it is entered, `live` and `peak` follow the bytes on the meta device, and `flops` the work there."""

    def __init__(self) -> None:
        super().__init__()
        self.live = 0
        self.peak = 0
        self.flops = 0
        self._storages: weakref.WeakSet[torch.UntypedStorage] = weakref.WeakSet()
        self._values: weakref.WeakKeyDictionary[torch.UntypedStorage, Tensor] = weakref.WeakKeyDictionary()
        self._known_results: dict[Any, tuple[list[Form], Any]] = {}

    @contextlib.contextmanager
    def task(self, peaks: list[int]) -> Iterator[None]:
        """Append to `peaks` the most that the enclosed code adds to what is live at its start."""
        start, earlier_peak = self.live, self.peak
        self.peak = start
        yield
        peaks.append(self.peak - start)
        self.peak = max(self.peak, earlier_peak)

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        result = self._run(func, args, kwargs)
        tensors = [value for value in tree_leaves(result) if is_on_device(value)]
        for tensor in tensors:
            self._count(tensor.untyped_storage())
        if tensors and func.overloadpacket in flop_registry:
            self.flops += flop_registry[func.overloadpacket](*args, **kwargs, out_val=result)
        return result

    def _count(self, storage: torch.UntypedStorage) -> None:
        if storage not in self._storages:
            self._storages.add(storage)
            self.live += allocated(storage)
            self.peak = max(self.peak, self.live)
            weakref.finalize(storage, self._free, allocated(storage))

    def _free(self, size: int) -> None:
        self.live -= size

    def _run(self, func: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        """Run an operator. Where it needs values, they are made up."""
        if func is aten.copy_.default and is_on_device(args[1]) and not is_on_device(args[0]):
            return args[0]
        if func is aten._to_copy.default and kwargs.get("device") != torch.device("cpu"):
            return self._copy(args[0], kwargs)
        if not args or not is_on_device(args[0]):
            return func(*args, **kwargs)
        first = args[0]
        is_read = func is aten._local_scalar_dense.default or kwargs.get("device") == torch.device("cpu")
        is_condition = func in COMPARISONS and first.dim() == 0
        is_end_of_a_slice = (
            func is aten.add.Tensor and first.dim() == 0 and type(args[1]) is int and first.dtype == torch.int64
        )
        if is_read or is_condition or is_end_of_a_slice:
            values = self._known_values(first)
            return func(made_up(first) if values is None else values, *args[1:], **kwargs)
        if func is aten.masked_select.default:
            return first.new_empty(self._selected(mask=args[1]))
        if func is aten.nonzero.default:
            return first.new_empty((self._selected(mask=first), first.dim()), dtype=torch.int64)
        return self._run_once(func, args, kwargs)

    def _copy(self, source: Tensor, options: dict[str, Any]) -> Tensor:
        """Copy a tensor. Small ones from the host, such as labels and masks, keep their values."""
        copy = aten._to_copy.default(source, **options)
        values = self._known_values(source) if source.is_meta else source
        if copy.is_meta and values is not None and values.numel() <= SMALL and not values.requires_grad:
            self._values[copy.untyped_storage()] = values.to(copy.dtype)
        return copy

    def _known_values(self, tensor: Tensor) -> Tensor | None:
        values = self._values.get(tensor.untyped_storage())
        return values if values is not None and values.shape == tensor.shape else None

    def _selected(self, mask: Tensor) -> int:
        """How many entries a mask selects: all of them, unless it came from the host."""
        values = self._known_values(mask)
        return mask.numel() if values is None else int(values.count_nonzero())

    def _run_once(self, func: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        """Remember the forms of new tensors, since torch works many of them out slowly, in Python."""
        if func.is_view or func._schema.is_mutable:
            return func(*args, **kwargs)
        given = tree_leaves((args, kwargs))
        key = (func, *kwargs, *(Form.of(value) if isinstance(value, Tensor) else repr(value) for value in given))
        if key in self._known_results:
            forms, tree = self._known_results[key]
            return tree_unflatten([form.new() for form in forms], tree)
        result = func(*args, **kwargs)
        values, tree = tree_flatten(result)
        if all(is_on_device(value) and value.untyped_storage() not in self._storages for value in values):
            self._known_results[key] = ([Form.of(value) for value in values], tree)
        return result
