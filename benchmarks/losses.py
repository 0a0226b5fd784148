"""FSL's forward and backward pass beside a dense implementation, at each baseline's real shape.

python -m benchmarks.losses [--authors PATH_TO_arvijj/hfpl] [--device cuda]
"""

import argparse
import importlib.util
import multiprocessing
import re
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from hfpl_patch.losses import _pairs, feature_similarity_loss

Shape = tuple[int, int, int, int]  # batch, classes, height, width
SHAPES: dict[str, Shape] = {
    "SEAM": (8, 20, 56, 56),
    "SIPE": (16, 20, 64, 64),
    "PMM": (24, 20, 56, 56),
    "MCTformer": (64, 20, 56, 56),
    "Spatial-BCE": (12, 20, 47, 47),
    "COCO": (8, 80, 56, 56),
}
PRESENT = {20: 3, 80: 10}  # classes in every image: more than is typical
PEER_PAIRS = 8 * 56**4  # the peer's batch is cut to this many pixel pairs


def inputs(shape: Shape, device: str) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    torch.manual_seed(0)
    n, c, h, w = shape
    labels = (torch.rand(n, c).argsort(1) < PRESENT[c]).float()
    logits, images = torch.randn(shape), 0.4 + 0.3 * torch.rand(n, 3, h, w)
    return logits.to(device).requires_grad_(), images.to(device), labels.to(device)


def peer(authors: Path | None) -> Callable[..., torch.Tensor]:
    if authors is None:
        return importlib.import_module("tests.losses.dense").dense_fsl
    spec = importlib.util.spec_from_file_location("peer", authors / "tool" / "probutils.py")
    assert spec is not None
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)

    def theirs(logits: torch.Tensor, images: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        r = logits.relu()
        low, high = r.amin((2, 3), keepdim=True), r.amax((2, 3), keepdim=True)
        maps = (r - low - 1e-5).relu() / (high - low + 1e-5) * labels[..., None, None]
        return module.feature_similarity_loss(images, torch.cat([1 - maps.amax(1, keepdim=True), maps], 1), 2.5, 5.0)

    return theirs


def resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def measure(ours: bool, shape: Shape, options: argparse.Namespace) -> tuple[float, float, float]:
    """Median seconds, extra peak MB, and the loss. Runs in a process of its own."""
    torch.set_num_threads(options.threads)
    function = feature_similarity_loss if ours else peer(options.authors)
    function(*inputs((1, 20, 12, 12), options.device)).backward()
    arguments, on_gpu = inputs(shape, options.device), options.device != "cpu"
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = torch.cuda.memory_allocated() if on_gpu else resident("VmRSS")
    times = []
    for _ in range(7 if ours or on_gpu else 3):
        arguments[0].grad = None
        start = time.perf_counter()
        loss = function(*arguments)
        loss.backward()
        value = loss.item()
        times.append(time.perf_counter() - start)
        del loss
    peak = torch.cuda.max_memory_allocated() if on_gpu else resident("VmHWM")
    return statistics.median(times), (peak - before) / 1e6, value


def count(shape: Shape, device: str) -> tuple[int, int]:
    """Tensor operations (views aside) and host synchronisations, under a GPU's tiling: 40 GB if there is none."""
    operations, waits = [], []

    class Operations(TorchDispatchMode):
        def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
            operations.append(not func.is_view)
            waits.append(any(name in str(func) for name in ("_local_scalar_dense", "nonzero", "masked_select")))
            return func(*args, **(kwargs or {}))

    class Transfers(TorchFunctionMode):
        def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
            waits.append(getattr(func, "__name__", "") in ("tolist", "numpy", "cpu"))
            return func(*args, **(kwargs or {}))

    arguments = inputs(shape, device)
    tiling = _pairs.tiling if device != "cpu" else lambda like, reach: _pairs.gpu_tiling(like, reach, 40 << 30)
    with mock.patch.object(_pairs, "tiling", tiling), Transfers(), Operations():
        feature_similarity_loss(*arguments).backward()
    return sum(operations), sum(waits)


def pairs_within_reach(side: int, reach: int = 24) -> int:
    return sum(side - abs(offset) for offset in range(-reach, reach + 1)) ** 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--authors", type=Path, help="a checkout of arvijj/hfpl; default: the dense transcription")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        print("| Shape | Ours | Peer (its batch) | Faster per image | Memory per image | GPU operations, waits |")
        for name, shape in SHAPES.items():
            n, c, h, w = shape
            batch = min(n, PEER_PAIRS // (h * w) ** 2)
            seconds, memory, loss = pool.apply(measure, (True, shape, options))
            peer_seconds, peer_memory, peer_loss = pool.apply(measure, (False, (batch, c, h, w), options))
            if batch == n and abs(loss / peer_loss - 1) > 1e-4:
                raise SystemExit(f"{name}: the losses differ, {loss} and {peer_loss}")
            print(
                f"| {name} {n} x {c} x {h} x {w} | {seconds * 1000:.0f} ms, {memory:.0f} MB "
                f"| {peer_seconds:.2f} s, {peer_memory:.0f} MB ({batch}) | {peer_seconds / batch / seconds * n:.0f} x "
                f"| 1/{peer_memory / batch / memory * n:.0f} | {', '.join(map(str, count(shape, options.device)))} |",
                flush=True,
            )
        small, large = (pool.apply(measure, (True, (8, 20, side, side), options)) for side in (56, 177))
    pairs = pairs_within_reach(177) / pairs_within_reach(56)
    print(f"10 x pixels: {large[1] / small[1]:.1f} x memory, {large[0] / small[0]:.1f} x time, {pairs:.1f} x pairs")


if __name__ == "__main__":
    main()
