"""The transport beneath DataParallel. The class, its threads, `replicate`, `scatter` and `gather` stay torch's own."""

import contextlib
import functools
import sys
from types import SimpleNamespace

import torch
from torch.nn.parallel import _functions, comm
from torch.utils._pytree import tree_map_only

from . import memory


def install():
    comm.scatter = scatter
    comm.gather = gather
    comm.broadcast_coalesced = broadcast
    comm.reduce_add_coalesced = add_up
    _functions.Scatter.backward = staticmethod(scatter_backward)
    sys.modules["torch.nn.parallel.parallel_apply"].torch = WithoutStreams()
    start_group = torch.distributed.init_process_group
    torch.distributed.init_process_group = lambda backend=None, **options: start_group("gloo", **options)
    torch.nn.parallel.DistributedDataParallel = OnlyRank


class OnlyRank(torch.nn.Module):
    """DistributedDataParallel in a group of one, where all that it does is to bring the inputs to the network's GPU."""

    def __init__(self, module, device_ids, **options):
        super().__init__()
        assert torch.distributed.get_world_size() == 1, "only one rank is simulated"
        self.module, self.device = module, torch.device("cuda", *device_ids)
        assert {weight.device for weight in module.parameters()} == {self.device}, "the network is on another device"

    def forward(self, *args, **kwargs):
        args, kwargs = tree_map_only(torch.Tensor, lambda tensor: tensor.to(self.device), (args, kwargs))
        return self.module(*args, **kwargs)


def unchecked(function):
    """Run `function` beneath the simulation, where devices mix."""

    @functools.wraps(function)
    def call(*args, **kwargs):
        with torch._C.DisableTorchFunction():
            return function(*args, **kwargs)

    return call


@unchecked
def scatter(tensor, devices, chunk_sizes=None, dim=0, streams=None):
    parts = tensor.chunk(len(devices), dim) if chunk_sizes is None else tensor.split(chunk_sizes, dim)
    return tuple(memory.move(part, gpu) for part, gpu in zip(parts, devices, strict=False))


@unchecked
def scatter_backward(context, *gradients):
    """torch's own refuses gradients that are on no GPU, as all are during a backward pass."""
    return None, None, None, torch.cat(gradients, context.dim)


@unchecked
def gather(tensors, dim=0, destination=0):
    gpu = None if destination in ("cpu", -1) else destination
    return memory.place(torch.cat(tensors, dim), gpu)


@unchecked
def broadcast(tensors, devices):
    return [[memory.move(tensor.detach(), gpu) for tensor in tensors] for gpu in devices]


@unchecked
def add_up(by_device, destination):
    return tuple(functools.reduce(torch.add, gradients) for gradients in zip(*by_device, strict=True))


class WithoutStreams:
    """Stands for `torch` in the module of `parallel_apply`, which asks for streams and for the kind of accelerator."""

    accelerator = cuda = SimpleNamespace(
        is_available=lambda: True,
        current_accelerator=lambda: torch.device("cuda"),
        current_stream=lambda device: contextlib.nullcontext(),
        stream=lambda stream: stream,
        device=torch.cuda.device,
        device_index=torch.cuda.device,
    )

    def __getattr__(self, name):
        return getattr(torch, name)
