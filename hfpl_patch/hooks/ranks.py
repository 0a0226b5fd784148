"""Lets the processes of a distributed training agree on when it is saved, and on what."""

from __future__ import annotations

from typing import Any, TypeVar

import torch.distributed as dist

from ..compat import launcher

T = TypeVar("T")


class Ranks:
    """Every rank must make it, and call its methods, in the same order. A single process needs no other."""

    def __init__(self) -> None:
        has_group = dist.is_available() and dist.is_initialized()
        if launcher.ranks() > 1 and not has_group:
            raise RuntimeError("make hfpl.hooks.Resume after torch.distributed.init_process_group")
        self.count = dist.get_world_size() if has_group else 1
        self.index = dist.get_rank() if has_group else 0
        # A group of its own, on the CPU, so that nothing here waits for a GPU.
        self.group: Any = dist.new_group(backend="gloo") if self.count > 1 else None

    @property
    def is_first(self) -> bool:
        return self.index == 0

    def of_first(self, value: T) -> T:
        """The value that the first rank has passed."""
        holder = [value]
        if self.count > 1:
            dist.broadcast_object_list(holder, src=0, group=self.group)
        return holder[0]

    def of_all(self, value: T) -> list[T]:
        """The value of each rank, in their order."""
        values: list[Any] = [value] * self.count
        if self.count > 1:
            dist.all_gather_object(values, value, group=self.group)
        return values
