import importlib.util
import json
import os
import struct
import subprocess
import sys

import numpy as np
import pytest
import torch

from hfpl_patch.compat import mxnet_params
from hfpl_patch.manifest import load
from hfpl_patch.patching.series import injected_files

OLD_CODE = """
import numpy as np, PIL.Image, scipy.misc, torch

def work(rank):
    with torch.cuda.device(rank % torch.cuda.device_count()):
        torch.nn.Linear(1, 1).cuda().to(0)(torch.ones(1).to(torch.device("cuda")))
    scipy.misc.imsave("a.png", np.full((2, 2), 3, np.uint8))
    print("worker", np.float(2), PIL.Image.CUBIC == PIL.Image.BICUBIC, np.asarray(PIL.Image.open("a.png")).max())

if __name__ == "__main__":
    torch.multiprocessing.spawn(work, nprocs=1)
    weight = torch.ones(1, requires_grad=True)
    weight.sum().backward()
    torch.optim.SGD([weight], 0.1).zero_grad()
    print("gradient", weight.grad.item())
    for _ in range(100):
        (weight * float("nan")).sum().backward()
"""


def run_as_a_step(code, folder):
    for path, content in {**injected_files(), "old.py": code.encode()}.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    environment = os.environ | {"PYTHONPATH": f"hfpl/compat/site{os.pathsep}.", "HFPL_REPORT": "report.json"}
    return subprocess.run([sys.executable, "old.py"], cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_a_step_can_import_each_installed_package_that_the_baselines_name(tmp_path):
    named = {module for repository in load().repositories.values() for module in repository.modules}
    installed = sorted(filter(importlib.util.find_spec, named))
    if "timm" not in installed:
        pytest.skip("the extra 'local' is not installed")
    result = run_as_a_step(f"import {', '.join(installed)}", tmp_path)
    assert result.returncode == 0, result.stderr


def test_a_backward_pass_counts_once_under_a_default_device(tmp_path):
    code = "import torch; torch.set_default_device('cpu'); torch.ones((), requires_grad=True).backward()"
    run_as_a_step(code, tmp_path).check_returncode()
    assert json.loads((tmp_path / "report.json").read_text())["backward_passes"] == 1


FACTORIES = """
import pickle, torch
print(torch.zeros(1, device="cuda").device, torch.ones_like(torch.arange(2), device=torch.device("cuda", 0)).device)
def pad(x):
    return torch.cat([x, torch.zeros(1)])
print(len(torch.jit.script(pad)(torch.ones(2))), pickle.loads(pickle.dumps(torch.zeros)) is torch.zeros)
with torch.device("meta"):
    print(torch.empty(1).device)
"""


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_without_a_gpu_tensors_are_made_on_the_cpu_and_torch_still_knows_its_factories(tmp_path):
    result = run_as_a_step(FACTORIES, tmp_path)
    assert result.stdout.split() == ["cpu", "cpu", "3", "True", "meta"], result.stderr


WITHOUT_TORCHSCRIPT = """
import torch
from hfpl.compat import no_gpu
vars(torch.jit).pop("_builtins", None)
no_gpu._make_tensors_on_the_cpu()
print(torch.zeros(1, device="cuda").device)
"""


def test_the_factories_need_no_torchscript(tmp_path):
    result = run_as_a_step(WITHOUT_TORCHSCRIPT, tmp_path)
    assert result.stdout.split() == ["cpu"], result.stderr


def test_posterizing_to_no_bits_gives_a_black_picture(tmp_path):
    code = """
from PIL import Image, ImageOps
photo = Image.new("RGB", (1, 1), (255, 130, 7))
print([ImageOps.posterize(photo, bits).getpixel((0, 0)) for bits in (0, 1)])
"""
    assert run_as_a_step(code, tmp_path).stdout == "[(0, 0, 0), (128, 128, 0)]\n"


@pytest.mark.slow
def test_old_code_runs_in_spawned_workers_and_a_lasting_nan_stops_it(tmp_path):
    pytest.importorskip("scipy")
    result = run_as_a_step(OLD_CODE, tmp_path)
    assert result.stdout.splitlines() == ["worker 2.0 True 3", "gradient 0.0"], result.stderr
    assert "NaN or infinite for 50 steps in a row" in result.stderr


@pytest.mark.parametrize(
    "header", [struct.pack("<3I", 2, 2, 3), struct.pack("<IiI2q", 0xF993FAC9, 0, 2, 2, 3)], ids=["old", "new"]
)
def test_params_files_are_read_in_both_layouts(tmp_path, header):
    array = np.arange(6, dtype="<f4").reshape(2, 3)
    start, names = struct.pack("<3Q", 0x112, 0, 1), struct.pack("<2Q", 1, 5) + b"arg:w"
    content = start + header + struct.pack("<3i", 1, 0, 0) + array.tobytes() + names
    (tmp_path / "a.params").write_bytes(content)
    assert mxnet_params.read(tmp_path / "a.params")["arg:w"].tolist() == array.tolist()
    (tmp_path / "a.params").write_bytes(content[:-30])
    with pytest.raises(ValueError, match="not a whole MXNet"):
        mxnet_params.read(tmp_path / "a.params")


@pytest.mark.parametrize(
    "rest",
    [struct.pack("<3Q", 0, 1, 2**63), struct.pack("<Q3I3i", 1, 2, 2**31, 2**31, 1, 0, 0), struct.pack("<QI", 1, 2**31)],
    ids=["name", "shape", "rank"],
)
def test_a_params_file_that_states_a_huge_size_is_refused(tmp_path, rest):
    (tmp_path / "a.params").write_bytes(struct.pack("<2Q", 0x112, 0) + rest)
    with pytest.raises(ValueError, match="cut short or damaged"):
        mxnet_params.read(tmp_path / "a.params")
