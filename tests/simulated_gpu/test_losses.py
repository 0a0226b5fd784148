"""The options of the losses that no smoke run sets, on a GPU."""

from pathlib import Path

import pytest

from tests import simulated_gpu

COMPARISON = """
import itertools, torch
from hfpl_patch.losses import AddOn

torch.manual_seed(0)
logits, images, labels = torch.randn(2, 4, 7, 10).half(), torch.rand(2, 3, 14, 20), torch.eye(2, 4)
extras = {"background": torch.randn(2, 1, 7, 10), "mask": torch.rand(2, 14, 20) < 0.9}

def run(device, others, **options):
    add_on = AddOn(generator=torch.Generator().manual_seed(0), mean=[0.1] * 3, std=[0.8] * 3, upsample=2, **options)
    leaf = logits.to(device, torch.float32).requires_grad_()
    there = {name: tensor.to(others) for name, tensor in extras.items()}
    with torch.autocast("cuda"):
        total = add_on(leaf, images.to(others), labels.to(others), leaf.mean(), **there).total
    total.backward()
    assert total.device == torch.device(device)
    return total.cpu(), leaf.grad.cpu()

choices = [["authors", "paper"], ["max", "sigmoid", "raw"], ["binomial", "multinomial"], ["cpu", "cuda:0", "cuda:1"]]
for recipe, gating, posterior, others in itertools.product(*choices):
    options = {"recipe": recipe, "gating": gating, "posterior": posterior}
    torch.testing.assert_close(run("cuda:1", others, **options), run("cpu", "cpu", **options))
"""


@pytest.mark.slow
def test_the_losses_give_the_cpus_result_wherever_their_other_inputs_are(tmp_path):
    gpus = simulated_gpu.install(tmp_path)
    gpus.run("-c", COMPARISON, cwd=tmp_path, PYTHONPATH=str(Path(__file__).parents[2]))
    assert gpus.used_in(tmp_path) == {1}
    assert gpus.faults() == []
