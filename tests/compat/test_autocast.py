"""precision=bf16: which steps get it, what runs in bfloat16, and where it is refused."""

import json

import pytest

from hfpl_patch import Project, Request, UserError
from hfpl_patch.pipeline.planning import capacity
from hfpl_patch.runtimes.nvidia import Card
from tests import simulated_gpu
from tests.compat.test_on_gpus import CURED, ROOT
from tests.toy import SCRIPT, statuses

BF16 = {"precision": "bf16"}
NETWORK = """
class Block(torch.nn.Conv2d):
    def forward(self, x):
        y = super().forward(x)
        seen.add(str(y.dtype))
        return y

class Net(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.blocks, self.head = torch.nn.Sequential(Block(3, 4, 3), Block(4, 4, 3)), torch.nn.Conv2d(4, 2, 1)
    def features(self, x):
        return {"top": self.blocks(x), "count": 3}
    def forward(self, x):
        return self.head(self.features(x)["top"])

seen = set()
torch.manual_seed(0)
model = torch.nn.DataParallel(Net()).cuda()
logits = model(torch.rand(4, 3, 8, 8).cuda())
logits.square().mean().backward()
gradient = model.module.blocks[0].weight.grad
print(json.dumps([sorted(seen), str(logits.dtype), str(gradient.dtype), gradient.flatten().tolist()]))
"""


@pytest.mark.slow
def test_the_named_part_runs_in_bfloat16_on_each_gpu_and_also_when_it_is_recomputed(tmp_path):
    gpus = simulated_gpu.install(tmp_path)

    def run(**environment):
        return json.loads(gpus.run("-c", CURED + NETWORK, PYTHONPATH=ROOT, **environment).stdout.splitlines()[-1])

    plain, half = run(), run(HFPL_AUTOCAST="Net.features")
    assert plain[:3] == [["torch.float32"], "torch.float32", "torch.float32"]
    assert half[:3] == [["torch.bfloat16"], "torch.float32", "torch.float32"]
    assert half[3] != plain[3]
    assert half[3] == pytest.approx(plain[3], abs=0.03 * max(map(abs, plain[3])))
    assert run(HFPL_AUTOCAST="Net.features", HFPL_RECOMPUTE="Block", CUDA_VISIBLE_DEVICES="") == run(
        HFPL_AUTOCAST="Net.features", CUDA_VISIBLE_DEVICES=""
    )


def test_every_bundled_step_on_a_gpu_takes_it_and_only_those_change():
    project = Project()
    for name, baseline in project.manifest.baselines.items():
        for pipeline in baseline.pipelines:
            usual, named, half = (
                project.plan(Request(name, pipeline.dataset, pipeline.backbone, overrides=overrides)).steps
                for overrides in ({}, {"precision": "fp32"}, BF16)
            )
            assert [step.definition for step in named] == [step.definition for step in usual]
            changed = [a.name for a, b in zip(usual, half, strict=True) if a.definition != b.definition]
            assert changed == [s.name for s in usual if s.max_gpus != 0 or (pipeline.laptop and "extract" in s.name)]


def test_a_step_whose_network_never_ran_in_bfloat16_fails(toy):
    toy.steps[1]["autocast"] = ["Linear.forward"]
    assert toy.run().settings["precision"].value == "fp32"
    with pytest.raises(UserError, match=r"Linear.forward never ran, so it did not use bfloat16"):
        toy.run(overrides=BF16)


@pytest.mark.slow
def test_a_step_of_ones_own_takes_it(toy):
    toy.project.commit("toy", {"go.py": b"import torch; torch.nn.Linear(2, 2)(torch.ones(2))\n" + SCRIPT})
    toy.steps[1]["autocast"] = ["Linear.forward"]
    toy.run()
    run = toy.run(overrides=BF16)
    assert (statuses(run), run.settings["precision"].value) == (["cached", "done", "done"], "bf16")


def test_a_manifests_own_setting_of_that_name_keeps_its_meaning(toy):
    toy.project.content["stages"]["toy"]["settings"]["precision"] = {"value": "bf16", "source": "upstream"}
    toy.steps[1]["autocast"] = ["Linear.forward"]
    assert [step.autocast for step in toy.api().plan(Request("toy")).steps] == [()] * 3


@pytest.mark.parametrize(
    ("environment", "capability", "problem"),
    [
        ({"stack": "paper"}, (8, 0), "needs torch 2"),
        ({"torch": "1.9.0"}, None, "needs torch 2"),
        ({"stack": "cuda12"}, (7, 5), "the T4 is older"),
        ({"stack": "modern"}, (8, 0), None),
    ],
)
def test_it_is_refused_where_it_cannot_run(environment, capability, problem):
    cards = [Card("0", "GPU-0", "T4", 16, capability, "580")]
    usual, half = (Project().plan(Request("seam", overrides=overrides)).steps for overrides in ({}, BF16))
    assert capacity.without_bfloat16(usual, environment, cards) == []
    assert [problem in found for found in capacity.without_bfloat16(half, environment, cards)] == [True] * bool(problem)
