"""`pytest -m gpu`: what only a real GPU can tell. tests/simulated_gpu/test_gpu_check.py checks these tests."""

import os
import subprocess
import sys

import pytest
import torch

from hfpl_patch.losses import feature_similarity_loss, importance_sampling_loss
from hfpl_patch.pipeline.planning.capacity import BFLOAT16_CAPABILITY
from hfpl_patch.pipeline.records.file_names import POSITION, RESUME
from tests.gpu.trials import IS_SIMULATED, MOST_GROWTH_MB, gpu_memory, growth_mb
from tests.learning.test_learning import LEAST_J
from tests.toy import until

pytestmark = [pytest.mark.gpu, pytest.mark.xdist_group("gpu")]
SHAPE = (2, 20, 14, 14) if IS_SIMULATED else (8, 20, 56, 56)  # the latter is SEAM's
LOSSES = {
    "isl": lambda logits, _, labels: importance_sampling_loss(logits, labels, 10, torch.Generator().manual_seed(0)),
    "fsl": feature_similarity_loss,
}
# One of ISL's draws may fall on the neighbouring pixel, since a GPU sums in another order.
TOLERANCES = {"isl": 0.05, "fsl": 0.002}


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("autocast", [False, True], ids=["plain", "autocast"])
def test_a_loss_has_its_cpu_value_and_gradient(record_property, name, autocast):
    generator = torch.Generator().manual_seed(0)
    logits, images = torch.randn(SHAPE, generator=generator), torch.rand(SHAPE[0], 3, *SHAPE[2:], generator=generator)
    labels = torch.eye(SHAPE[1])[torch.randint(SHAPE[1], (SHAPE[0], 2), generator=generator)].amax(1)

    def on(device):
        leaf = logits.to(device).requires_grad_()
        with torch.autocast("cuda", enabled=autocast):
            loss = LOSSES[name](leaf, images.to(device), labels.to(device))
        return loss.item(), torch.autograd.grad(loss, leaf)[0].cpu()

    (value, gradient), (expected, expected_gradient) = on("cuda"), on("cpu")
    errors = abs(value / expected - 1), ((gradient - expected_gradient).norm() / expected_gradient.norm()).item()
    record_property("found", "relative errors {:.0e} and {:.0e}".format(*errors))
    assert errors[0] < 1e-3
    assert errors[1] < TOLERANCES[name]


def test_a_killed_training_resumes_and_learns_in_float32(lab, record_property):
    arguments = [*lab.prepare("seam", "res38"), "--until=score-cams", "--workspace", lab.workspace.root]
    command = [sys.executable, "-m", "hfpl_patch", "run", *arguments, "--runtime=local", "--python", lab.python]
    environment = os.environ | {"HFPL_SAVE_SECONDS": "0", "OMP_NUM_THREADS": "1"}
    with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        saved = f"train-cam-*/{RESUME}/{POSITION}"
        until(lambda: any(lab.workspace.steps.glob(saved)) or process.poll() is not None, seconds=300)
        process.kill()
    run = lab.run("seam", "res38", "--until=score-cams")
    resumed_from, j = run.step("train-cam").resumed_from, run.scores_of("score-cams").J
    record_property("found", f"resumed from epoch {resumed_from}, J {j:.1f}")
    assert run.step("train-cam").gpus > 0
    assert resumed_from
    assert j >= LEAST_J


def test_it_learns_in_bfloat16(lab, cards, record_property):
    if any(card.capability and card.capability < BFLOAT16_CAPABILITY for card in cards):
        pytest.skip("bfloat16 needs a GPU from Ampere on")
    j = lab.run("seam", "res38", "--until=score-cams", "--set=precision=bf16").scores_of("score-cams").J
    record_property("found", f"J {j:.1f}")
    assert j >= LEAST_J


def test_host_memory_does_not_grow(trials, record_property):
    growth = growth_mb(trials.of("seam")[1])
    record_property("found", ", ".join(f"{name} {mb:.2f} MB a batch" for name, mb in growth.items()))
    assert list(growth) == ["train-cam", "make-cams"]
    assert max(growth.values()) <= MOST_GROWTH_MB


@pytest.mark.parametrize("baseline", ["seam", "sipe", "mctformer"])
def test_gpu_memory_is_within_our_estimate(trials, record_property, baseline):
    plan, run = trials.of(baseline)
    memory = gpu_memory(plan, run)
    record_property("found", ", ".join(f"{name} {used:.1f} of {most:.1f} GB" for name, (used, most) in memory.items()))
    record_property("found", f"{run.step('train-cam').seconds_per_pass:.2f} s an update")
    assert list(memory) == ["train-cam", "make-cams"]
    assert [name for name, (used, most) in memory.items() if used > most] == []
