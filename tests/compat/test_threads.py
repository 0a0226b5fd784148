"""cuDNN's plans stay with each thread that ever ran a convolution, so those threads must not multiply."""

import gc
import json
import os
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from hfpl_patch.compat.threads import in_lasting_thread
from tests import own_photos, simulated_gpu
from tests.compat.test_on_gpus import CURED, ROOT, run
from tests.support import cli, require_local_packages, thorough

# The system reuses the ids of threads, so each is counted through a variable of its own.
COUNTING = """
import threading, torch
_own, counted, _convolve = threading.local(), [], torch.nn.Conv2d.forward
def _counting(self, x):
    if not hasattr(_own, "is_counted"):
        _own.is_counted = True
        counted.append(1)
        print("a new thread convolves", flush=True, file=__import__("sys").stderr)
    return _convolve(self, x)
torch.nn.Conv2d.forward = _counting
"""
TRAINING = """
import json
torch.manual_seed(0)
model = torch.nn.DataParallel(torch.nn.Sequential(torch.nn.Conv2d(3, 4, 3), torch.nn.Dropout())).cuda()
optimiser = torch.optim.SGD(model.parameters(), 0.1)
for _ in range(30):
    optimiser.zero_grad()
    model(torch.rand(4, 3, 8, 8).cuda()).square().mean().backward()
    optimiser.step()
    with torch.no_grad():
        assert not model(torch.rand(4, 3, 8, 8).cuda()).requires_grad
print(json.dumps([len(counted), model.module[0].weight.tolist()]))
"""
POOLS = """
import json
from multiprocessing.pool import ThreadPool
torch.manual_seed(0)
layer, results = torch.nn.Conv2d(3, 4, 3), []
for photo in range(30):
    pool = ThreadPool(4)
    waiting = [pool.apply_async(layer, (torch.rand(1, 3, 8, 8),)) for _ in range(8)]
    results += [each.get().sum().item() for each in waiting]
    pool.close()
print(json.dumps([len(counted), results]))
"""


@pytest.mark.slow
def test_data_parallel_keeps_its_threads_and_its_result(tmp_path):
    gpus = simulated_gpu.install(tmp_path)
    (plain, expected), (ours, found) = (
        json.loads(gpus.run("-c", start + COUNTING + TRAINING, PYTHONPATH=ROOT).stdout) for start in ("", CURED)
    )
    assert (plain, found) == (120, expected)
    assert ours <= 2


@pytest.mark.slow
@pytest.mark.parametrize("stack", ["modern", "paper"])
def test_pools_keep_their_threads_and_their_results(request, stack):
    python = request.getfixturevalue("paper_python") if stack == "paper" else sys.executable
    (plain, expected), (ours, found) = (run(python, start + COUNTING + POOLS) for start in ("", CURED))
    assert found == expected
    assert ours <= 4 < 30 <= plain


@pytest.mark.slow
@pytest.mark.parametrize(("baseline", "last"), [("seam", "make-cams"), thorough("pmm", "make-pseudo-labels")])
def test_the_real_scripts_use_few_threads_for_many_photos_and_updates(upstream, shared, tmp_path, baseline, last):
    require_local_packages(upstream, baseline)
    gpus, workspace = simulated_gpu.install(tmp_path / "gpus", narrow=True), tmp_path / "workspace"
    cli("apply", baseline, "--workspace", workspace)
    with (workspace / "repos" / baseline / "tool/pyutils.py").open("a") as imported_by_all:
        imported_by_all.write(COUNTING)
    arguments = ["run", baseline, "--dataset", "custom", "--data", own_photos.pets(shared, tmp_path / "pets", 2)]
    arguments += ["--smoke", "--until", last, "--shards", "1", "--set", "workers=2", "--set", "cam.epochs=3", "--json"]
    record = json.loads(gpus.cli(*arguments, "--workspace", workspace).stdout)
    steps = [step for step in record["steps"] if step["gpus"]]
    logs = {step["name"]: (workspace / step["folder"] / "log.txt").read_text() for step in steps}
    assert steps[0]["backward_passes"] >= 3
    assert len(logs) >= 2
    assert [name for name, log in logs.items() if not 1 <= log.count("a new thread convolves") <= 2] == []


def test_calls_at_once_each_get_a_thread():
    barrier = threading.Barrier(5, timeout=30)
    with ThreadPoolExecutor(5) as callers:
        assert sorted(callers.map(lambda _: in_lasting_thread(barrier.wait), range(5))) == list(range(5))


def test_a_call_finds_its_thread_as_new_and_its_error_reaches_the_caller():
    in_lasting_thread(torch.set_grad_enabled, False)
    assert in_lasting_thread(torch.is_grad_enabled)
    with pytest.raises(ZeroDivisionError):
        in_lasting_thread(divmod, 1, 0)


def test_an_idle_thread_holds_no_tensor():
    tensor = torch.ones(3)
    references = [weakref.ref(tensor), weakref.ref(in_lasting_thread(torch.neg, tensor))]
    del tensor
    gc.disable()
    try:
        deadline = time.monotonic() + 30
        while any(reference() is not None for reference in references):
            assert time.monotonic() < deadline
            time.sleep(0.01)
    finally:
        gc.enable()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_threads_of_its_own():
    in_lasting_thread(int)
    if (child := os.fork()) == 0:
        threading.Timer(30, os._exit, [1]).start()
        os._exit(in_lasting_thread(int, "7"))
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7
