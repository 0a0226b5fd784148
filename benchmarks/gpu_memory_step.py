"""Runs one step's command with the meta device for its GPU, and writes what it took. For gpu_memory.py."""

import contextlib
import importlib
import itertools
import json
import multiprocessing.pool
import os
import runpy
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from gpu_memory_meter import Form, Meter, bytes_of, is_on_device
from torch import Tensor, nn
from torch.optim.optimizer import register_optimizer_step_post_hook
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.data import DataLoader

from hfpl_patch.runtimes.base import Job

CARD = 24 * 2**30  # FSL sizes its tiles by the card
LOG = "log.txt"
USAGE = "usage.json"
PRELOADED = ("torch._dynamo", "torchvision", "pandas", "scipy.ndimage", "matplotlib.pyplot", "tensorboardX")
BATCHES = 2  # the second meets the gradients, the optimiser's state and the leftovers of the first


def send_gpu_work_to_meta(placed: list[nn.Module]) -> None:
    """Make the meta device the GPU. Modules that move there are appended to `placed`."""
    tensor_to, module_to = Tensor.to, nn.Module.to

    def redirect(args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[list[Any], dict[str, Any]]:
        return [*map(_meta_for_gpu, args[:1]), *args[1:]], {key: _meta_for_gpu(value) for key, value in kwargs.items()}

    def move_tensor(tensor: Tensor, *args: Any, **kwargs: Any) -> Tensor:
        positional, named = redirect(args, kwargs)
        return tensor_to(tensor, *positional, **named)

    def move_module(module: nn.Module, *args: Any, **kwargs: Any) -> nn.Module:
        placed.append(module)
        for layer in (layer for layer in module.modules() if hasattr(layer, "weight_g")):
            vars(layer).pop("weight", None)  # weight_norm's result, whose graph would keep its parameters in place
        positional, named = redirect(args, kwargs)
        return module_to(module, *positional, **named)

    kind: Any
    for kind, move in ((Tensor, move_tensor), (nn.Module, move_module)):
        kind.to = move
        kind.cuda = lambda self, *args, **kwargs: self.to("meta")
    arange = torch.arange  # the one factory that a script calls with a GPU for its device
    vars(torch)["arange"] = lambda *args, device=None, **kwargs: arange(*args, device=_meta_for_gpu(device), **kwargs)
    torch.cuda.get_device_name = lambda device=None: "meta"
    importlib.import_module("torch.fx.experimental._config").meta_nonzero_assume_all_nonzero = True  # type: ignore[attr-defined]
    # Optimisers that were made before the move then keep their parameters, as with a GPU.
    torch.__future__.set_swap_module_params_on_conversion(True)


def _meta_for_gpu(target: Any) -> Any:
    is_named = isinstance(target, str | torch.device) and str(target).startswith("cuda")
    return "meta" if is_named or type(target) is int else target


def be_first_of(gpus: int) -> None:
    """Make DataParallel do the first GPU's part: one share of the batch, and the gathered outputs of all."""
    parallel: Any = nn.DataParallel
    initialise = parallel.__init__

    def initialise_on_device(self: Any, module: nn.Module, *args: Any, **kwargs: Any) -> None:
        initialise(self, module.cuda(), *args, **kwargs)

    def forward(self: Any, *args: Any, **kwargs: Any) -> Any:
        batch = next(len(value) for value in tree_leaves((args, kwargs)) if isinstance(value, Tensor))
        args, kwargs = tree_map_only(Tensor, lambda tensor: tensor.chunk(gpus)[0].cuda(), (args, kwargs))
        result = self.module(*args, **kwargs)
        if gpus == 1:
            return result
        return tree_map_only(Tensor, lambda share: torch.cat([share] * gpus)[:batch], result)

    parallel.__init__ = initialise_on_device
    parallel.forward = forward


def be_the_only_rank() -> None:
    """Replace DistributedDataParallel by what it holds on its GPU: the network, and a copy of the gradients."""

    class Wrapper(nn.Module):
        def __init__(self, module: nn.Module, *args: Any, **kwargs: Any) -> None:
            super().__init__()
            self.module = module
            self.buckets = [torch.empty_like(weight) for weight in module.parameters() if weight.requires_grad]

        def forward(self, *args: Any, **kwargs: Any) -> Any:
            return self.module(*tree_map_only(Tensor, Tensor.cuda, args), **tree_map_only(Tensor, Tensor.cuda, kwargs))

    vars(nn.parallel)["DistributedDataParallel"] = Wrapper


def stay_in_one_thread(meter: Meter) -> None:
    """Run loaders, spawned workers and thread pools where the meter sees them, and end loaders early."""
    loader: Any = DataLoader
    iterate = loader.__iter__

    def first_batches(self: Any) -> Iterator[Any]:
        self.num_workers = 0
        return itertools.islice(iterate(self), BATCHES)

    class Pool:
        """Runs its tasks in turn, and counts the worst case: the largest, one per thread, all peak at once."""

        def __init__(self, processes: int) -> None:
            self.threads = processes
            self.peaks: list[int] = []

        def apply_async(self, function: Callable[..., Any], args: Any = ()) -> SimpleNamespace:
            with meter.task(self.peaks):
                result = function(*args)
            meter.peak = max(meter.peak, meter.live + sum(sorted(self.peaks)[-self.threads :]))
            return SimpleNamespace(get=lambda: result)

        def close(self) -> None:
            """There is no thread to end."""

        join = close

    def spawn(function: Callable[..., Any], args: Any, nprocs: int, join: bool) -> None:
        for rank in range(nprocs):
            function(rank, *args)

    loader.__iter__ = first_batches
    torch.multiprocessing.spawn = spawn  # type: ignore[assignment]
    multiprocessing.pool.ThreadPool = Pool  # type: ignore[assignment,misc]


def infer_once_per_shape(meter: Meter, placed: list[nn.Module]) -> None:
    """Repeat a network's peak and outputs when it meets a shape again, as with PMM's hundreds of crops a photo."""
    call = nn.Module.__call__
    known: dict[tuple[nn.Module, Form], tuple[int, Any]] = {}

    def remembering(module: nn.Module, *args: Any, **kwargs: Any) -> Any:
        takes_one_tensor = len(args) == 1 and is_on_device(args[0]) and not kwargs
        if torch.is_grad_enabled() or module not in placed or not takes_one_tensor:
            return call(module, *args, **kwargs)
        key = (module, Form.of(args[0]))
        if key in known:
            peak, forms = known[key]
            meter.peak = max(meter.peak, meter.live + peak)
            return tree_map_only(Form, Form.new, forms)
        peaks: list[int] = []
        with meter.task(peaks):
            result = call(module, *args)
        known[key] = (peaks[0], tree_map_only(Tensor, Form.of, result))
        return result

    nn.Module.__call__ = remembering  # type: ignore[method-assign]


def skip_initial_values() -> None:
    """Save the seconds that drawing and loading weights takes: their values never reach the meta device."""
    load = torch.load
    torch.load = lambda file, *args, **kwargs: load(file, *args, mmap=isinstance(file, str), **kwargs)
    nn.Module._load_from_state_dict = lambda *args, **kwargs: None  # type: ignore[method-assign]
    for name in ("kaiming_uniform_", "kaiming_normal_", "xavier_uniform_"):
        setattr(nn.init, name, lambda tensor, *args, **kwargs: tensor)


def skip_dense_crf() -> None:
    """Save the seconds of each CRF, which runs on the host: it returns the probabilities that it was given."""

    class Crf:
        def __init__(self, width: int, height: int, classes: int) -> None:
            self.energy = np.zeros((classes, height * width), np.float32)

        def setUnaryEnergy(self, energy: np.ndarray) -> None:
            self.energy = energy

        def addPairwiseGaussian(self, *args: Any, **kwargs: Any) -> None:
            """Pairs are left out."""

        addPairwiseBilateral = addPairwiseGaussian

        def inference(self, iterations: int) -> np.ndarray:
            return np.exp(-self.energy)

    densecrf: Any = importlib.import_module("pydensecrf.densecrf")
    densecrf.DenseCRF2D = Crf


def tell_fsl(classes_per_photo: int) -> None:
    """Give FSL the two facts that it would read from a GPU: the card's size, and how many classes are present."""
    pairs: Any = importlib.import_module("hfpl.losses._pairs")
    fsl: Any = importlib.import_module("hfpl.losses.fsl")
    pairs.tiling = lambda like, reach: pairs.gpu_tiling(like, reach, memory=CARD)
    fsl._inspect = lambda colours, labels: classes_per_photo


def run(job: Job, gpus: int, classes_per_photo: int) -> int | None:
    """Run a job, leave LOG and USAGE in its folder, and return its exit status.

    The job's process is a fork of this one, since importing torch anew would take half of its time.
    """
    for name in PRELOADED:
        importlib.import_module(name)
    process = multiprocessing.get_context("fork").Process(target=_measure, args=(job, gpus, classes_per_photo))
    process.start()
    assert process.pid is not None
    try:
        process.join()
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    return process.exitcode


def _enter(job: Job) -> None:
    """Give this process the folder, variables, import path and cures that the job's own interpreter would have."""
    os.setsid()
    log = os.open(job.writable / LOG, os.O_WRONLY | os.O_CREAT)
    os.dup2(log, 1)
    os.dup2(log, 2)
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
    os.chdir(job.cwd)
    os.environ.update(job.environment, CUDA_VISIBLE_DEVICES="")
    sys.dont_write_bytecode = True
    sys.path[:0] = [str(job.cwd / path) for path in job.environment["PYTHONPATH"].split(os.pathsep)]
    importlib.import_module("hfpl")


def _run_command(arguments: list[str]) -> None:
    try:
        if arguments[0] == "-m":
            sys.argv = arguments[1:]
            runpy.run_module(arguments[1], run_name="__main__")
        else:
            sys.argv = arguments
            sys.path.insert(0, str(Path(arguments[0]).resolve().parent))
            runpy.run_path(arguments[0], run_name="__main__")
    except SystemExit as stop:
        if stop.code:
            raise


def _measure(job: Job, gpus: int, classes_per_photo: int) -> None:
    _enter(job)
    meter = Meter()
    placed: list[nn.Module] = []
    fixed = 0
    flops_so_far = [0]  # at the start, and after each step of the optimiser

    def after_step(optimiser: torch.optim.Optimizer, *_: Any) -> None:
        nonlocal fixed
        weights = [tensor for module in placed for tensor in (*module.parameters(), *module.buffers())]
        gradients = [weight.grad for weight in weights]
        fixed = bytes_of([*weights, *gradients, *tree_leaves(list(optimiser.state.values()))])
        if meter.flops != flops_so_far[-1]:  # a subclass's step calls its parent's, and both are hooked
            flops_so_far.append(meter.flops)

    send_gpu_work_to_meta(placed)
    be_first_of(gpus)
    be_the_only_rank()
    stay_in_one_thread(meter)
    infer_once_per_shape(meter, placed)
    skip_initial_values()
    skip_dense_crf()
    tell_fsl(classes_per_photo)
    register_optimizer_step_post_hook(after_step)
    with meter:
        _run_command(job.arguments)
    step_flops = [after - before for before, after in itertools.pairwise(flops_so_far)]
    (job.writable / USAGE).write_text(json.dumps({"peak": meter.peak, "fixed": fixed, "step_flops": step_flops}))
