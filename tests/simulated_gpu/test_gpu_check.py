"""`pytest -m gpu` itself, on simulated GPUs: it must pass where all is well, and fail where it is not."""

import re
import subprocess
import sys

import pytest

from tests import simulated_gpu
from tests.support import ROOT, has_bfloat16, require_local_packages

pytestmark = pytest.mark.slow
# pytest plugins that plant a fault before the tests are collected.
WRONG_PRODUCTS = """
import hfpl_patch.losses
real = hfpl_patch.losses.feature_similarity_loss
hfpl_patch.losses.feature_similarity_loss = lambda x, *rest: real(x, *rest) * (1.01 if x.is_cuda else 1)
"""
LEAK_AND_LOW_ESTIMATES = """
import hfpl_patch.pipeline.planning.gpu_memory as estimates
from tests.gpu.trials import Trials
estimates.MARGIN, real = 0.1, Trials._random_weights
LEAK = '''
forward, kept = Net.forward, []
Net.forward = lambda self, x: kept.append(b"x" * 3_000_000) or forward(self, x)
'''
def with_a_leak(self, baseline):
    weights = real(self, baseline)
    with (self.project.workspace.repos / "seam/network/resnet38_SEAM.py").open("a") as network:
        network.write(LEAK)
    return weights
Trials._random_weights = with_a_leak
"""


def summary_of(folder, *arguments, plant="", status=0, narrow=False):
    (folder / "plant.py").write_text(plant)
    command = ["-m", "pytest", "-m", "gpu", "tests/gpu", "-p", "plant", "--basetemp", folder / "temp", *arguments]
    gpus = simulated_gpu.install(folder / "gpus", narrow=narrow)
    printed = gpus.run(*command, cwd=ROOT, status=status, PYTHONPATH=f"{folder}:{ROOT}").stdout
    return printed.partition("paste this into a bug report")[2].partition("\n=")[0]


def outcomes(summary):
    print(summary)
    return re.findall(r"^(PASSED|FAILED|ERROR|SKIPPED) ", summary, re.MULTILINE)


def test_without_a_gpu_it_skips(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    command = [sys.executable, "-m", "pytest", "-m", "gpu", "tests/gpu"]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert re.search(r"finds no GPU\n=+ 10 skipped in", printed)
    assert "bug report" not in printed


def test_a_wrong_loss_fails_and_the_summary_names_the_machine(tmp_path):
    summary = summary_of(tmp_path, "-k", "cpu_value", plant=WRONG_PRODUCTS, status=1)
    assert sorted(outcomes(summary)) == ["FAILED", "FAILED", "PASSED", "PASSED"]
    assert "GPU 1: NVIDIA GeForce RTX 3090, 24 GB, driver 580.65.06" in summary
    assert "FAILED  a_loss_has_its_cpu_value_and_gradient[plain-fsl]: relative errors 1e-02 and 1e-02" in summary


@pytest.mark.thorough
def test_a_leak_and_a_low_estimate_fail(upstream, tmp_path):
    require_local_packages(upstream, "seam")
    chosen = "host_memory or (estimate and seam)"
    summary = summary_of(tmp_path, "-k", chosen, plant=LEAK_AND_LOW_ESTIMATES, status=1, narrow=True)
    assert outcomes(summary) == ["FAILED", "FAILED"]
    assert re.search(r"train-cam [1-9][\d.]+ MB a batch.*\n.*train-cam [\d.]+ of [\d.]+ GB", summary)


@pytest.mark.thorough
def test_all_of_it_passes(upstream, tmp_path):
    require_local_packages(upstream, "seam")
    if not has_bfloat16():
        pytest.skip("this processor only emulates bfloat16, which takes hours")
    assert outcomes(summary_of(tmp_path)) == ["PASSED"] * 10
