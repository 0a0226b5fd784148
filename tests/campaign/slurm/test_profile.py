import os

import pytest

from hfpl_patch.campaign.slurm import profile
from hfpl_patch.core.errors import UserError
from hfpl_patch.manifest import load
from hfpl_patch.manifest.model import Resources
from hfpl_patch.runtimes import nvidia

SITE = """
sbatch: {account: lab}
gpu_sbatch: {partition: gpu, exclusive: true}
cpu_sbatch: {partition: cpu}
gres: "gpu:a100"
limits: {hours: 24, memory_gb: 0}
steps: {train-cam: {gpus: 4, hours: 30}}
"""


def read(folder, text):
    (folder / "site.yaml").write_text(text)
    return profile.load(folder / "site.yaml", load())


def test_the_profile_overrides_the_manifest_and_the_limits_cap_both(tmp_path):
    site, node = read(tmp_path, SITE), profile.Amounts(gpus=2, cpus=6)
    common = {"account": "lab", "cpus-per-task": 6}
    on_gpu = {**common, "partition": "gpu", "exclusive": True, "time": 1440}
    assert site.options("train-cam", Resources(), None, node) == {**on_gpu, "gres": "gpu:a100:2"}
    assert site.options("train-cam", Resources(), 1, node) == {**on_gpu, "gres": "gpu:a100:1"}
    assert site.options("score-cams", Resources(), 0, node) == {**common, "partition": "cpu", "time": 720}


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("limits:", "limit:", "line 6: limit: unknown key 'limit'. Did you mean 'limits'?"),
        ("train-cam", "train-cams", "line 7: steps.train-cams: unknown step 'train-cams'. Did you mean 'train-cam'?"),
        ("account", "time", "line 2: sbatch.time: this is set per step"),
    ],
)
def test_mistakes_have_their_line(tmp_path, right, wrong, message):
    with pytest.raises(UserError) as error:
        read(tmp_path, SITE.replace(right, wrong))
    assert message in str(error.value)


def test_a_job_names_its_gpus_by_uuid(tmp_path, monkeypatch):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\nprintf '0, GPU-aa\\n1, GPU-bb\\n'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    assert (nvidia.visible_gpus(), nvidia.allocated_gpus()) == (["0", "1"], [])
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1")
    assert (nvidia.visible_gpus(), nvidia.allocated_gpus()) == (["1"], ["GPU-bb"])
