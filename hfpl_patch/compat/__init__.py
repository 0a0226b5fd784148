"""Lets research code from 2019 to 2022 run on current libraries, with or without a GPU.

Each cure restores what an old library did; none improves a baseline. A cure is applied when its
library is first imported, so `install` itself imports nothing heavy. Runs on Python 3.8 too.
"""

import multiprocessing
import sys
from typing import Any

from . import importing, old_mmcv, removed_names, stand_ins, threads


def install() -> None:
    if any(getattr(finder, "hfpl_compat", False) for finder in sys.meta_path):
        return
    # Upstream hands nested functions to its workers, which only fork can do.
    if multiprocessing.get_all_start_methods()[0] != "fork":
        multiprocessing.set_start_method("fork", force=True)
    importing.install(
        after={
            "multiprocessing.pool": threads.thread_pools,
            "numpy": removed_names.numpy_aliases,
            "PIL.Image": removed_names.pillow_cubic,
            "PIL.ImageOps": removed_names.pillow_posterize,
            "scipy.misc": removed_names.scipy_imsave,
            "torch": _torch,
            "mmcv.parallel": old_mmcv.data_parallel,
            "yapf.yapflib.yapf_api": old_mmcv.yapf_without_verify,
        },
        replacements=stand_ins.MODULES,
    )


def _torch(torch: Any) -> None:
    from . import autocast, no_gpu, recompute, seeding, torch_defaults, torch_files, watch

    removed_names.torch_script(torch.jit)
    torch_files.install()
    torch_defaults.install()
    no_gpu.install()
    seeding.seed()
    threads.data_parallel()
    recompute.install()
    autocast.install()
    watch.install()
