"""The cures that matter only on GPUs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.version import Version

from hfpl_patch.compat.seeding import gpu_seed
from tests import simulated_gpu

pytestmark = pytest.mark.slow

ROOT = str(Path(__file__).parents[2])
CURED = "import hfpl_patch.compat; hfpl_patch.compat.install(); import json, torch\n"
DROPOUT = """
def draws():
    masks = torch.nn.DataParallel(torch.nn.Dropout())(torch.ones(2, 99)).tolist()
    return {"cpu": torch.rand(9).tolist(), "gpu0": masks[0], "gpu1": masks[1]}

started = torch.cuda.is_initialized()
ours = draws()
torch.manual_seed(7)
plain = draws()
hfpl_patch.compat.seeding.seed()
print(json.dumps({"started": started, "ours": ours, "plain": plain, "again": draws()}))
"""
# The least that makes torch's own lazy initialisation run, on torch 1.9 too.
SEEDS = """
import sys
torch.cuda.default_generators = (torch.Generator(), torch.Generator())
torch.cuda.random.device_count = lambda: 2
torch._C._cuda_init = lambda: None
torch.cuda._queued_calls[:] = [call for call in torch.cuda._queued_calls if not call[0].__name__.startswith("_check")]
exec(sys.argv[1])
torch.cuda.init()
print(json.dumps([generator.initial_seed() for generator in torch.cuda.default_generators]))
"""
BMM_KERNEL = """
lines = torch._C._dispatch_dump("aten::bmm").splitlines()
print(json.dumps(next((line for line in lines if line.startswith("CUDA:")), "")))
"""


def run(python, code, *arguments):
    environment = os.environ | {"PYTHONPATH": ROOT, "HFPL_SEED": "7", "CUDA_VISIBLE_DEVICES": ""}
    result = subprocess.run([python, "-c", code, *arguments], env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_replicas_draw_different_dropout_masks_and_the_first_gpu_and_the_cpu_keep_theirs(tmp_path):
    gpus = simulated_gpu.install(tmp_path)
    found = json.loads(gpus.run("-c", CURED + DROPOUT, PYTHONPATH=ROOT, HFPL_SEED="7").stdout)
    ours, plain = found["ours"], found["plain"]
    assert not found["started"]
    assert plain["gpu0"] == plain["gpu1"]
    assert ours["gpu0"] != ours["gpu1"]
    assert (ours["cpu"], ours["gpu0"]) == (plain["cpu"], plain["gpu0"])
    assert found["again"] == ours


@pytest.mark.parametrize("stack", ["modern", "paper"])
@pytest.mark.parametrize(("script", "seeds"), [("pass", [7, gpu_seed(7, 1)]), ("torch.manual_seed(3)", [3, 3])])
def test_the_seeds_wait_for_cuda_and_a_script_that_seeds_itself_has_the_last_word(request, stack, script, seeds):
    python = request.getfixturevalue("paper_python") if stack == "paper" else sys.executable
    assert run(python, CURED + SEEDS, script) == seeds


def test_no_two_gpus_of_a_campaign_share_a_seed():
    seeds = [gpu_seed(value, index) for value in range(100) for index in range(16)]
    assert len(set(seeds)) == len(seeds)


def test_no_gpu_kernel_needs_a_compiler():
    if "_native" not in run(sys.executable, "import json, torch\n" + BMM_KERNEL):
        pytest.skip("this torch compiles no kernel at its first use")
    assert "RegisterCUDA" in run(sys.executable, CURED + BMM_KERNEL)


@pytest.mark.parametrize(("stack", "expected"), [("modern", True), ("paper", False)])
def test_cudnn_is_made_deterministic_only_where_dilated_convolutions_keep_it(request, stack, expected):
    python = request.getfixturevalue("paper_python") if stack == "paper" else sys.executable
    version, found = run(python, CURED + "print(json.dumps([torch.__version__, torch.backends.cudnn.deterministic]))")
    assert found == (expected and Version(version) >= Version("2.8"))
