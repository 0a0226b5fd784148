"""The real training scripts, with and without the patches and the losses."""

import dataclasses
import json
import shutil

import pytest
import torch

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.patching.series import parse
from hfpl_patch.pipeline.checks.preflight import prepare
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.runtimes.local import LocalRuntime
from tests.support import cli, git, require_local_packages, thorough

pytestmark = pytest.mark.slow


class Bench:
    def __init__(self, manifest, folder, data):
        self.manifest, self.workspace, self.data = manifest, Workspace(folder), data

    def runner(self, request):
        plan = make_plan(self.manifest, request, "cpu")
        return plan, prepare(self.manifest, self.workspace, plan, self.data, LocalRuntime(), [], print)

    def train(self, request, unpatched=False):
        """The weights and the loss log of the last step, optionally with its checkout back at the pin."""
        plan, runner = self.runner(request)
        *earlier, last = plan.steps
        for step in earlier:
            runner.run(step, lambda _: None, print)
        if unpatched:
            checkout = runner.checkouts[last.spec.repository]
            git(checkout.path, "checkout", *(file.path for patch in checkout.patches for file in parse(patch)))
            runner.code[checkout.name] = checkout.identity()
            last = dataclasses.replace(last, spec=last.spec.model_copy(update={"losses": None}))
        work = runner.run(last, lambda _: None, print).folder / "work"
        state = torch.load(work / last.outputs["classifier"].path)
        log = [json.loads(line) for path in work.glob("hfpl-losses.jsonl") for line in path.read_text().splitlines()]
        return state.get("net", state.get("model", state)), log


@pytest.fixture
def bench(upstream, shared, tmp_path):
    yield Bench(upstream, tmp_path, shared / "data" / "voc-6")
    shutil.rmtree(tmp_path)  # several GB


def same(first, second):
    return first.keys() == second.keys() and all(torch.equal(first[key], second[key]) for key in first)


@pytest.mark.parametrize(
    ("baseline", "step", "overrides", "logits", "scale", "upsample"),
    [
        ("seam", "train-cam", {}, [2, 20, 8, 8], 1, 1),
        # Unpatched, SIPE ignores its crop size.
        thorough("sipe", "train-cam", {"cam.crop": "512", "cam.epochs": "1"}, [2, 20, 32, 32], 0.1, 2),
        thorough("pmm", "train-multi-scale", {}, [2, 20, 8, 8], 1, 1),
        thorough("mctformer", "train-cam", {"cam.crop": "224"}, [2, 20, 14, 14], 0.1, 4),
        thorough("spatial-bce", "train-cam-1", {}, [2, 20, 8, 8], 1, 1),
    ],
)
def test_none_equals_unpatched_and_each_loss_changes_the_weights(
    bench, baseline, step, overrides, logits, scale, upsample
):
    require_local_packages(bench.manifest, baseline)
    # Seed 0 is the one that MCTformer fixes.
    request = Request(baseline, losses="none", seed=0, overrides=overrides, smoke=True, until=step)
    unpatched, log = bench.train(request, unpatched=True)
    assert log == []
    assert same(bench.train(request)[0], unpatched)
    for loss, other in (("isl", "fsl"), ("fsl", "isl")):
        weights, (header, first, *_) = bench.train(dataclasses.replace(request, losses=loss))
        assert not same(weights, unpatched)
        assert header["shapes"]["logits"] == logits
        assert header["options"]["upsample"] == upsample
        assert first[loss] != 0 == first[other]
        ce = first["classification"]
        expected = 0.8 * ce + 0.2 * scale * first["isl"] if loss == "isl" else ce + scale * first["fsl"]
        assert first["total"] == pytest.approx(expected, rel=1e-5)
    assert not same(bench.train(dataclasses.replace(request, seed=5))[0], unpatched)


@pytest.mark.thorough
def test_pmm_trains_its_multi_crop_stage_with_fsl_only(bench):
    require_local_packages(bench.manifest, "pmm")
    _, (header, first) = bench.train(Request("pmm", smoke=True, until="train-multi-crop"))
    assert header["options"]["losses"] == "fsl"
    assert first["isl"] == 0 != first["fsl"]
    assert first["total"] == pytest.approx(first["classification"] + first["fsl"], rel=1e-5)


def test_weights_that_do_not_fit_stop_the_run_before_training(bench):
    from hfpl_patch.compat import mxnet_params

    require_local_packages(bench.manifest, "seam")
    _, runner = bench.runner(Request("seam", smoke=True))
    runner.weights["resnet38"] = bench.workspace.root / "wrong.params"
    mxnet_params.write(runner.weights["resnet38"], {"arg:conv1a_weight": torch.zeros(64, 3, 3, 3).numpy()})
    with pytest.raises(UserError, match=r"does not fit the network: 190 of 191 tensors"):
        runner.run(make_plan(bench.manifest, Request("seam"), "cpu").steps[0], lambda _: None, print)


@pytest.mark.thorough
def test_a_real_run_on_a_subset_trains_from_the_users_weights(image, bench):
    torchvision = pytest.importorskip("torchvision")
    state = torchvision.models.resnet50(zero_init_residual=True).state_dict()
    bench.workspace.weights.mkdir()
    torch.save(state, bench.workspace.weights / "resnet50-19c8e357.pth")
    settings = [f"--set={setting}" for setting in ("cam.batch=2", "cam.epochs=1", "cam.crop=64", "workers=1")]
    arguments = ["--data", bench.data, "--subset", "--gpus", "none", "--until", "train-cam", "--json", *settings]
    run = json.loads(cli("run", "sipe", *arguments, "--workspace", bench.workspace.root).stdout)
    trained = torch.load(run["steps"][-1]["outputs"]["classifier"])["net"]
    assert torch.equal(trained["resnet50.conv1.weight"], state["conv1.weight"])  # a frozen layer
    assert (run["smoke"], run["subset"], run["images"]["train_aug"]) == (False, True, 3)
