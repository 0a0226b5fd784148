"""What must raise on a GPU, and what must hold. Run as a script, it prints the outcome of each case."""

import copy
import gc
import io
import json
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
from torch import nn
from torch.utils.checkpoint import checkpoint

MISMATCH = "RuntimeError: Expected all tensors to be on the same device"
NUMPY = "TypeError: can't convert cuda:0 device type tensor to numpy"
INDICES = "RuntimeError: indices should be either on cpu or on the same device"
FORK = "RuntimeError: Cannot re-initialize CUDA in forked subprocess"

# c, g and h are three ones on the CPU, on GPU 0 and on GPU 1.
MUST_RAISE = {
    "g + c": MISMATCH,
    "g + h": MISMATCH,
    "g + h.sum()": MISMATCH,
    "c * g.sum()": MISMATCH,
    "c.sum().add_(g.sum())": MISMATCH,
    "torch.add(g, g, out=c)": MISMATCH,
    "torch.cat([g, c])": MISMATCH,
    "torch.stack([g.sum(), c.sum()])": MISMATCH,
    "torch.where(c > 0, g, g)": MISMATCH,
    "g.masked_select(c > 0)": MISMATCH,
    "g.index_select(0, c.long())": MISMATCH,
    "g.__setitem__(c > 0, c)": MISMATCH,
    "g.new_zeros(3) + c": MISMATCH,
    "torch.zeros_like(g) + c": MISMATCH,
    "torch.zeros(g.shape) + g": MISMATCH,
    "copy.deepcopy(g) + c": MISMATCH,
    "nn.Linear(3, 1)(g)": MISMATCH,
    "nn.Linear(3, 1).cuda()(c)": MISMATCH,
    "nn.functional.mse_loss(g, c)": MISMATCH,
    "in_thread(lambda: g + c)": MISMATCH,
    "nn.DataParallel(closing_over(g)).cuda()(torch.ones(2, 3))": "RuntimeError: Caught RuntimeError in replica 1",
    "nn.DataParallel(nn.Linear(3, 1))(torch.ones(2, 3))": "RuntimeError: module must have its parameters",
    "g.numpy()": NUMPY,
    "np.asarray(g)": NUMPY,
    "np.power(g, 2)": NUMPY,
    "g.view(3, 1).T.data.detach().numpy()": NUMPY,
    "g.max(0).values.numpy()": NUMPY,
    "gradient_of(g).numpy()": NUMPY,
    "saved_and_loaded(g).numpy()": NUMPY,
    "c[g > 0]": INDICES,
    "c[g.long()]": INDICES,
    "g[h.long()]": INDICES,
    "in_fork(lambda: c.cuda())": FORK,
    "in_fork(lambda: g + 1)": FORK,
    "in_fork(lambda: g.cpu())": FORK,
    "c.cuda(2)": "RuntimeError: CUDA error: invalid device ordinal",
    "torch.cuda.set_device(2)": "RuntimeError: CUDA error: invalid device ordinal",
    "g.long() @ g.long()": 'RuntimeError: "addmm_cuda" not implemented',
    "torch.rand(2, device='cuda', generator=torch.Generator())": "RuntimeError: Expected a 'cuda' device type",
    "torch._foreach_add_([g, g], 1)": "RuntimeError: _foreach_add_ writes one tensor twice",
    "torch.empty(65 << 20, dtype=torch.uint8, device='cuda')": "OutOfMemoryError: CUDA out of memory. Tried to",
}
MUST_HOLD = [
    "(g + c.sum()).is_cuda",
    "(c.sum() * h).device == torch.device('cuda:1')",
    "g[c > 0].is_cuda and g[c.long()].is_cuda",
    "c[g.long()[0]].is_cpu",
    "g.cpu().numpy().sum() == 3",
    "g.numpy(force=True).sum() == 3",
    "g.tolist() == [1, 1, 1] and g.sum().item() == 3",
    "c.copy_(g).is_cpu and g.copy_(c).is_cuda",
    "c.__setitem__(slice(2), g[:2]) is None and c.is_cpu",
    "g.view_as(c).is_cuda and c.expand_as(g).is_cpu",
    "torch.broadcast_tensors(c[0], g)[0].is_cpu and c.is_cpu",
    "g.cuda() is g and g.to('cuda:0') is g and c.cpu() is c",
    "c.cuda().add_(1).is_cuda and c.sum() == 3",
    "c.to(h).get_device() == c.type_as(h).get_device() == c.to(1).get_device() == 1",
    "h.to(torch.float64).get_device() == 1 and h.to('cpu', torch.int64).type() == 'torch.LongTensor'",
    "g.type(torch.FloatTensor).is_cpu and c.type(torch.cuda.LongTensor).type() == 'torch.cuda.LongTensor'",
    "torch.zeros(3, device=h.device).get_device() == 1 and torch.zeros_like(g, device='cpu').is_cpu",
    "torch.as_tensor(c, device='cuda').is_cuda and c.is_cpu",
    "torch.tensor([g[0], g[1]]).is_cpu",
    "on_gpu(1, lambda: c.cuda().get_device()) == 1 and torch.cuda.current_device() == 0",
    "on_gpu(1, lambda: in_thread(torch.cuda.current_device)) == 0",
    "in_fork(lambda: (c + 1).sum().item()) == 6",
    "in_fork(torch.cuda.is_initialized) is False and torch.cuda.is_initialized()",
    "saved_and_loaded(h).get_device() == 1 and saved_and_loaded(h, map_location='cpu').is_cpu",
    "product_under_autocast(g).dtype == torch.float16 and product_under_autocast(c).dtype == torch.float32",
    "torch.cuda.is_available() and torch.cuda.device_count() == 2",
    "torch.cuda.get_device_name(1) == 'NVIDIA A100-SXM4-40GB' and torch.cuda.get_device_capability(0) == (8, 6)",
    "torch.cuda.get_device_properties(h.device).total_memory == 40 << 30",
    "'sm_80' in torch.cuda.get_arch_list()",
    "torch.cuda.memory_cached(1) >= torch.cuda.memory_allocated(1) > 0",  # DeepLab v2 asks, but not in a smoke run
    "torch.cuda.mem_get_info(1)[1] == 64 << 20",
    "memory_is_counted()",
    "gpus_draw_from_their_own_generators()",
    "data_parallel_trains_as_one_cpu()",
    "recomputation_repeats_the_dropout()",
]


def in_thread(function):
    with ThreadPoolExecutor() as threads:
        return threads.submit(function).result()


def in_fork(function):
    context = multiprocessing.get_context("fork")
    answers = context.SimpleQueue()

    def answer():
        try:
            answers.put(function())
        except RuntimeError as error:
            answers.put(error)

    child = context.Process(target=answer)
    child.start()
    child.join()
    assert child.exitcode == 0
    result = answers.get()
    if isinstance(result, Exception):
        raise result
    return result


def on_gpu(index, function):
    with torch.cuda.device(index):
        return function()


def closing_over(tensor):
    """A module with a tensor that is neither parameter nor buffer, so that it is not replicated."""
    module = nn.Linear(3, 3)
    module.register_forward_hook(lambda _, __, output: output + tensor)
    return module


def gradient_of(tensor):
    tensor.requires_grad_().sum().backward()
    return tensor.grad


def saved_and_loaded(tensor, **options):
    file = io.BytesIO()
    torch.save(tensor, file)
    file.seek(0)
    return torch.load(file, **options)


def product_under_autocast(vector):
    with torch.autocast("cuda"):
        return vector[None] @ vector[:, None]


def memory_is_counted():
    gc.collect()
    torch.cuda.reset_peak_memory_stats(1)
    before, other_peak = torch.cuda.memory_allocated(1), torch.cuda.max_memory_allocated(0)
    for _ in range(100):  # far more than the capacity, unless it is given back
        tensor = torch.ones(1 << 18, device="cuda:1")
        doubled = tensor.view(2, -1) * 2
        del tensor, doubled
    assert torch.cuda.memory_allocated(1) == before
    assert torch.cuda.max_memory_allocated(1) == before + (2 << 20)
    assert torch.cuda.max_memory_reserved(1) >= torch.cuda.max_memory_allocated(1)
    return torch.cuda.max_memory_allocated(0) == other_peak


def gpus_draw_from_their_own_generators():
    torch.manual_seed(0)
    cpu_state = torch.get_rng_state()
    first, second, again = (nn.functional.dropout(torch.ones(99, device=gpu)).tolist() for gpu in (0, 1, 0))
    return first == second != again and torch.equal(torch.get_rng_state(), cpu_state)


def data_parallel_trains_as_one_cpu():
    plain = nn.Sequential(nn.Linear(3, 4), nn.Tanh(), nn.Linear(4, 2))
    parallel = nn.DataParallel(copy.deepcopy(plain)).cuda()
    batches = []
    parallel.module.register_forward_hook(lambda _, __, output: batches.append((output.get_device(), len(output))))
    images, gradients = torch.randn(5, 3, requires_grad=True), []
    for network in (plain, parallel):
        optimiser = torch.optim.SGD(network.parameters(), lr=0.1, momentum=0.9)
        output = network(images)
        output.square().sum().backward()
        optimiser.step()
        gradients.append(images.grad)
        images.grad = None
    assert sorted(batches) == [(0, 3), (1, 2)]
    assert output.get_device() == 0
    assert torch.allclose(*gradients, atol=1e-6)
    pairs = zip(plain.parameters(), parallel.parameters(), strict=True)
    return all(torch.allclose(expected, found.cpu(), atol=1e-6) for expected, found in pairs)


def recomputation_repeats_the_dropout():
    for reentrant in (False, True):
        ones = torch.ones(99, device="cuda:1", requires_grad=True)
        dropped = checkpoint(nn.functional.dropout, ones, use_reentrant=reentrant)
        dropped.sum().backward()
        assert torch.equal(ones.grad, dropped)
    return True


def outcome(case):
    tensors = {"c": torch.ones(3), "g": torch.ones(3).cuda(), "h": torch.ones(3).cuda(1)}
    try:
        return str(bool(eval(case, {**globals(), "np": np, **tensors})))
    except Exception as error:
        return f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    print(json.dumps({case: outcome(case) for case in [*MUST_RAISE, *MUST_HOLD]}))
