"""Seeding for scripts that have none, or a fixed one."""

import os
import random
from typing import Any

from . import launcher

GPU_STRIDE = 0x9E3779B97F4A7C15  # large and odd, so that no GPU gets the seed of another run
RANK_STRIDE = 0x9E3779B1  # likewise for the ranks, whose seeds must fit numpy's 32 bits


def seed() -> None:
    """Seed every generator with HFPL_SEED, if it is set. A script that seeds afterwards has the last word."""
    # Imported late: importing torch calls this function.
    import numpy as np
    import torch

    if "HFPL_SEED" in os.environ:
        value = rank_seed(int(os.environ["HFPL_SEED"]))
        random.seed(value)
        np.random.seed(value)
        torch.manual_seed(value)
        _seed_each_gpu(torch.cuda, value)
        # Before torch 2.8 this also switches cuDNN off for dilated convolutions, which makes them over ten times slower
        # (pytorch/pytorch#28777). There the script's own choice stands.
        if tuple(map(int, torch.__version__.split(".")[:2])) >= (2, 8):
            torch.backends.cudnn.deterministic = True


def rank_seed(value: int) -> int:
    """The seed of this process in a run. With one for all, the ranks would augment their photos alike."""
    rank = launcher.rank()
    return (value + rank * RANK_STRIDE) % 2**32 if rank else value


def gpu_seed(value: int, index: int) -> int:
    """The seed of one GPU in a run. The first has the run's own."""
    return (value + index * GPU_STRIDE) % 2**64


def _seed_each_gpu(cuda: Any, value: int) -> None:
    """Give each GPU its own seed; with one for all, the replicas of DataParallel draw the same dropout masks.

    This waits until something else initialises CUDA, so it takes no GPU memory and does no harm to a later fork.
    """

    def apply() -> None:
        for index, generator in enumerate(cuda.default_generators):
            generator.manual_seed(gpu_seed(value, index))

    if cuda._is_in_bad_fork():
        return
    if hasattr(cuda, "_lazy_seed_tracker"):
        # Current torch runs the latest `seed_all` call after all plain ones, so this must be such a call.
        cuda._lazy_call(apply, seed_all=True)
    else:
        cuda._lazy_call(apply)
