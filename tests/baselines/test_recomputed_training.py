"""Every step with a recomputed figure in the manifest: its real script trains the same with and without."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image

from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets import loading
from hfpl_patch.manifest import load
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.steps.jobs import make_job
from hfpl_patch.runtimes.local import LocalRuntime
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.checkout import Checkout
from tests.support import require_local_packages, thorough

# With three photos in batches of two, an epoch is one optimiser step.
TWO_STEPS = {
    ("seam", "train-cam"): {"cam.epochs": "2"},
    ("seam", "train-affinity"): {"affinity.epochs": "2"},
    ("seam", "train-final"): {"final.iterations": "2", "final.crop": "32"},
    ("pmm", "train-multi-scale"): {"cam.epochs": "2"},
    ("pmm", "train-multi-crop"): {"multi_crop.epochs": "2"},
    ("pmm", "train-first-round"): {"final.iterations": "2", "final.interval": "2"},
    ("pmm", "train-final"): {"final.iterations": "2"},
    ("mctformer", "train-affinity"): {"affinity.epochs": "2"},
    ("mctformer", "train-final"): {"final.epochs": "2", "final.crop": "33"},
    ("spatial-bce", "train-cam-1"): {"cam.epochs": "2", "cam.crop": "41"},
}


def test_every_script_that_recomputes_is_compared():
    manifest = load()

    def recomputing(baseline):
        steps = [step for pipeline in manifest.baselines[baseline].pipelines for step in manifest.steps(pipeline)]
        return [step for step in steps if step.gpu_memory and step.gpu_memory.recompute]

    def script(step):
        return step.repository, step.run, *step.gpu_memory.recompute

    compared = {script(step) for baseline, name in TWO_STEPS for step in recomputing(baseline) if step.name == name}
    assert {script(step) for baseline in manifest.baselines for step in recomputing(baseline)} == compared


class Bench:
    """Runs single steps of a smoke run. Labels come from the true masks, so no earlier training is needed."""

    def __init__(self, manifest, workspace, data):
        self.manifest, self.workspace = manifest, workspace
        apply([Checkout(manifest, workspace, name) for name in manifest.repositories])
        self.dataset = loading.load(workspace, "voc", manifest.lists["voc"], data, smoke=True, subset=False)

    def run(self, plan, step, folder, python, recompute=()):
        """Returns the log."""
        inputs = {path: self.provide(plan, source, python) for path, source in step.inputs.items()}
        checkout = Checkout(self.manifest, self.workspace, step.spec.repository)
        job = make_job(step, folder, checkout, self.dataset, inputs, gpus=[])
        job = dataclasses.replace(job, environment=job.environment | {"HFPL_RECOMPUTE": ",".join(recompute)})
        log = bytearray()
        assert LocalRuntime(python).run(job, log.extend) == 0, log[-3000:].decode(errors="replace")
        return log.decode(errors="replace")

    def provide(self, plan, source, python):
        if source.output.kind == "masks":
            return self.dataset.masks
        if source.output.kind == "scores":
            return self.true_scores()
        folder = self.workspace.steps / f"{source.step}-{Path(python).parents[1].name}"
        if not folder.exists():
            (step,) = [step for step in plan.steps if step.name == source.step]
            self.run(plan, step, folder, python)
        return folder / "work" / source.output.path

    def true_scores(self):
        folder = self.workspace.data / "scores"
        folder.mkdir(exist_ok=True)
        for name in self.dataset.splits["train_aug"]:
            mask = np.asarray(Image.open(self.dataset.masks / f"{name}.png"))
            labels = [0, *(index + 1 for index in self.dataset.labels[name])]
            np.save(folder / f"{name}.npy", {label: (mask == label).astype(np.float32) for label in labels})
        return folder


@pytest.fixture(scope="module")
def bench(upstream, shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("workspace")
    yield Bench(upstream, Workspace(folder), shared / "data" / "voc-6")
    shutil.rmtree(folder)  # several GB


IN_CI = [("seam", "train-cam")]
CASES = [(*step, "current") if step in IN_CI else thorough(*step, "current") for step in TWO_STEPS]
CASES += [("pmm", "train-multi-scale", "paper"), thorough("pmm", "train-final", "paper")]


@pytest.mark.slow
@pytest.mark.xdist_group("recompute")
@pytest.mark.parametrize(("baseline", "name", "stack"), CASES)
def test_recomputation_changes_no_bit_of_the_weights(request, bench, tmp_path, baseline, name, stack):
    require_local_packages(bench.manifest, baseline)
    python = request.getfixturevalue("paper_python") if stack == "paper" else LocalRuntime().python
    plan = make_plan(bench.manifest, Request(baseline, overrides=TWO_STEPS[baseline, name], smoke=True), "cpu")
    (step,) = [step for step in plan.steps if step.name == name]
    (checkpoint,) = step.outputs.values()
    states = []
    for recompute in ([], step.spec.gpu_memory.recompute):
        folder = tmp_path / "step"
        log = bench.run(plan, step, folder, python, recompute)
        assert log.count("hfpl: recomputing") == (1 if recompute else 0)
        assert json.loads((folder / "work" / "hfpl-report.json").read_text())["backward_passes"] >= 2
        state = torch.load(folder / "work" / checkpoint.path, weights_only=False)
        states.append(state.get("state_dict", state))
        shutil.rmtree(folder)
    plain, recomputed = states
    assert plain.keys() == recomputed.keys()
    assert all(tensor.isfinite().all() for tensor in plain.values())
    assert [key for key in plain if plain[key].numpy().tobytes() != recomputed[key].numpy().tobytes()] == []
