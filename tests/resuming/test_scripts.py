"""Every real training script: killed and resumed, it ends with the weights that it has without resume.patch."""

import dataclasses
import itertools
import json
import shutil

import numpy as np
import pytest
import torch
from PIL import Image

from benchmarks.one_rank import without_launcher
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets import loading
from hfpl_patch.manifest import load
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.records import attempts, file_names
from hfpl_patch.pipeline.steps import workdir
from hfpl_patch.pipeline.steps.jobs import make_job
from hfpl_patch.pipeline.steps.verify import verify
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.checkout import Checkout
from tests.resuming import forking
from tests.support import require_local_packages, thorough


@dataclasses.dataclass(frozen=True)
class Case:
    baseline: str
    step: str
    settings: dict[str, object]
    backbone: str = "res38"
    narrow: bool = True  # which only ResNet-38 allows
    photos: int = 4  # in batches of two
    saves: int = 1  # before the one in which it is killed
    turns: int = 2  # that the last state holds

    def __str__(self):
        return f"{self.baseline}-{self.step}-{self.backbone}"


SEAM = Case("seam", "train-cam", {"cam.epochs": 2})
MCTFORMER = Case("mctformer", "train-cam", {"cam.epochs": 2}, narrow=False)
# Both PSPNets and DeepLab v2 go on from the middle of their second pass over the photos.
PSPNET_SETTINGS = {"final.iterations": 6, "final.interval": 2, "final.workers": 2}
PSPNET = Case("pmm", "train-first-round", PSPNET_SETTINGS, photos=6, saves=5, turns=6)
CASES = [
    SEAM,
    Case("seam", "train-affinity", {"affinity.epochs": 2}),
    Case("seam", "train-final", {"final.iterations": 5}, turns=3),
    Case("sipe", "train-cam", {"cam.epochs": 2}, narrow=False, photos=2),
    Case("sipe", "train-irn", {"irn.epochs": 2}, narrow=False, photos=2),
    Case("sipe", "train-final", {"final.iterations": 3, "final.crop": 33}, "res101", False, photos=6, saves=2, turns=3),
    Case("pmm", "train-multi-scale", {"cam.epochs": 2}),
    Case("pmm", "train-multi-crop", {"multi_crop.epochs": 2}, narrow=False, photos=2),
    PSPNET,
    Case("pmm", "train-final", {"final.iterations": 6}, photos=6, saves=4, turns=6),
    MCTFORMER,
    Case("mctformer", "train-affinity", {"affinity.epochs": 2}),
    Case("mctformer", "train-final", {"final.epochs": 3}),  # its last epoch is not saved, as nothing follows it
    Case("spatial-bce", "train-cam-1", {"cam.epochs": 2, "cam.crop": 41}, photos=82),  # its loss changes at step 80
    Case("spatial-bce", "train-irn", {"irn.epochs": 2}, narrow=False, photos=2),
]
# ToCo goes on from the middle of its second pass too. Its last iteration is not saved, as nothing follows it.
TOCO = Case("toco", "train-final", {"train.iterations": 6}, "deit-b", photos=6, saves=4, turns=5)
BEYOND_THE_PAPER = [TOCO, Case("mctformer-plus", "train-cam", {"cam.epochs": 2})]
RUNS = [(case, "current") for case in CASES] + [(SEAM, "paper"), thorough(PSPNET, "paper")]
RUNS += [(SEAM, "gpus"), thorough(MCTFORMER, "gpus")]
RUNS += [(case, "current") for case in BEYOND_THE_PAPER]


def test_every_training_script_has_a_case():
    manifest = load()

    def trainings(baseline, backbone=None):
        pipelines = [p for p in manifest.baselines[baseline].pipelines if backbone in (None, p.backbone)]
        return [step for pipeline in pipelines for step in manifest.steps(pipeline) if step.batch]

    tested = {
        s.run
        for case in CASES + BEYOND_THE_PAPER
        for s in trainings(case.baseline, case.backbone)
        if s.name == case.step
    }
    assert {step.run for baseline in manifest.baselines for step in trainings(baseline)} == tested


def without(manifest, first):
    """The patches that follow the `first` build on it, so they go with it."""
    repositories = {
        name: entry.model_copy(update={"patches": list(itertools.takewhile(first.__ne__, entry.patches))})
        for name, entry in manifest.repositories.items()
    }
    return manifest.model_copy(update={"repositories": repositories})


class Bench:
    """Runs single steps of a smoke run. Labels come from the true masks, so no earlier training is needed."""

    def __init__(self, manifest, folder, data):
        self.manifest, self.folder = manifest, folder
        self.manifests = {"resuming": manifest, "plain": without(manifest, "resume.patch")}
        self.manifests["lossless"] = without(manifest, "losses.patch")
        lists = manifest.lists["voc"]
        self.checkout("plain", lists.repository)
        self.dataset = loading.load(Workspace(folder / "plain"), "voc", lists, data, smoke=True, subset=False)

    def checkout(self, kind, repository):
        checkout = Checkout(self.manifests[kind], Workspace(self.folder / kind), repository)
        if not checkout.path.exists():
            apply([checkout])
        return checkout

    def plan(self, case, device, losses="both"):
        overrides = {name: str(value) for name, value in case.settings.items()}
        request = Request(case.baseline, backbone=case.backbone, overrides=overrides, losses=losses, smoke=True)
        return make_plan(self.manifest, request, device)

    def job(self, run, case, plan, step, folder, kind, gpus=()):
        inputs = {path: self.provide(run, case, plan, source) for path, source in step.inputs.items()}
        photos = (self.dataset.splits["train_aug"] * case.photos)[: case.photos]
        dataset = dataclasses.replace(self.dataset, splits=self.dataset.splits | {"train_aug": photos})
        checkout = self.checkout(kind, step.spec.repository)
        return without_launcher(make_job(step, folder, checkout, dataset, inputs, gpus=list(gpus)))

    def provide(self, run, case, plan, source):
        if source.output.kind == "masks":
            return self.true_masks()
        if source.output.kind == "scores":
            return self.true_scores()
        folder = self.folder / f"{source.step}-{case.narrow}-{id(run)}"
        if not folder.exists():
            (step,) = [step for step in plan.steps if step.name == source.step]
            job = self.job(run, case, plan, step, folder, "plain")
            status, log = run(job.arguments, job.cwd, job.environment, narrow=case.narrow)
            assert status == 0, log[-3000:]
        return folder / "work" / source.output.path

    def true_masks(self):
        """Without VOC's palette, as steps write them. IRN would read its colours."""
        folder = self.folder / "masks"
        folder.mkdir(exist_ok=True)
        for file in self.dataset.masks.iterdir():
            Image.fromarray(np.asarray(Image.open(file))).save(folder / file.name)
        return folder

    def true_scores(self):
        folder = self.folder / "scores"
        folder.mkdir(exist_ok=True)
        for name in self.dataset.splits["train_aug"]:
            mask = np.asarray(Image.open(self.dataset.masks / f"{name}.png"))
            labels = [0, *(index + 1 for index in self.dataset.labels[name])]
            np.save(folder / f"{name}.npy", {label: (mask == label).astype(np.float32) for label in labels})
        return folder


@pytest.fixture(scope="module")
def bench(upstream, shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("workspace")
    yield Bench(upstream, folder, shared / "data" / "voc-6")
    shutil.rmtree(folder)


def results(step, work):
    """The bytes of each tensor that the step made, its losses, and what PSPNet picks its best checkpoint by."""
    (checkpoint,) = step.outputs.values()
    state = torch.load(work / checkpoint.path, "cpu", weights_only=False)
    for wrapper in ("state_dict", "net", "model"):
        state = state.get(wrapper, state)
    found = {name: tensor.numpy().tobytes() for name, tensor in state.items()}
    found["losses"] = [file.read_text() for file in work.glob("hfpl-losses.jsonl")]
    logs = [map(json.loads, file.read_text().splitlines()) for file in work.glob("model/*.log.json")]
    found["validations"] = [[(line.get("epoch"), line.get("iter"), line.get("mIoU")) for line in log] for log in logs]
    for last in work.glob("model/latest.pth"):
        if last.is_symlink():  # the best may be older than the kill
            weights = torch.load(last, weights_only=False)["state_dict"]
            found["last"] = [tensor.numpy().tobytes() for tensor in weights.values()]
    return found


@pytest.mark.slow
@pytest.mark.xdist_group("resuming")
@pytest.mark.parametrize(("case", "stack"), RUNS, ids=str)
def test_a_killed_training_ends_as_an_undisturbed_one(bench, servers, tmp_path, case, stack):
    require_local_packages(bench.manifest, case.baseline)
    run = servers(stack)
    plan = bench.plan(case, "cuda" if stack == "gpus" else "cpu")
    (step,) = [step for step in plan.steps if step.name == case.step]
    gpus = ["0", "1"][: step.max_gpus] if stack == "gpus" else []
    folder = tmp_path / "step"

    def attempt(kind, killed_in_save=None):
        folder.mkdir(exist_ok=True)
        attempts.begin(step, folder)
        job = bench.job(run, case, plan, step, folder, kind, gpus)
        environment = job.environment | {"HFPL_SAVE_SECONDS": "0"}
        status, log = run(job.arguments, job.cwd, environment, narrow=case.narrow, killed_in_save=killed_in_save)
        assert status == (forking.KILLED if killed_in_save else 0), log[-3000:]
        if not killed_in_save:
            workdir.collect(job.cwd, step)

    def check(resumed_from):
        facts = verify(step, folder / "work", folder / file_names.LOG, bench.dataset)
        assert (facts["resumed_from"], facts["backward_passes"]) == (resumed_from, passes)
        found = results(step, folder / "work")
        assert found.keys() == expected.keys()
        assert [name for name in expected if found[name] != expected[name]] == []

    attempt("plain")
    assert not attempts.can_go_on(folder)
    expected = results(step, folder / "work")
    passes = verify(step, folder / "work", folder / file_names.LOG, bench.dataset)["backward_passes"]
    attempt("resuming", killed_in_save=case.saves + 1)
    attempt("resuming")
    check(resumed_from=case.saves)

    # As if it had been killed while it wrote its result. mmcv writes the second PSPNet's before the last state.
    (checkpoint,) = step.outputs.values()
    if not checkpoint.path.startswith("model/iter_"):
        (folder / "work" / checkpoint.path).write_bytes(b"cut short")
    attempt("resuming")
    check(resumed_from=case.turns)
    shutil.rmtree(folder)


@pytest.mark.slow
@pytest.mark.xdist_group("resuming")
@pytest.mark.parametrize("case", BEYOND_THE_PAPER, ids=str)
def test_with_no_losses_it_trains_as_without_their_patch(bench, servers, tmp_path, case):
    require_local_packages(bench.manifest, case.baseline)
    run = servers("current")

    def weights(kind, losses):
        plan = bench.plan(case, "cpu", losses)
        (step,) = [step for step in plan.steps if step.name == case.step]
        job = bench.job(run, case, plan, step, tmp_path / f"{kind}-{losses}", kind)
        status, log = run(job.arguments, job.cwd, job.environment, narrow=case.narrow)
        assert status == 0, log[-3000:]
        workdir.collect(job.cwd, step)
        return results(step, job.cwd) | {"losses": None}

    assert weights("lossless", "none") == weights("resuming", "none") != weights("resuming", "both")


NO_SURE_PIXEL = """
import torch
from model.losses import get_seg_loss
for value, expected in ((255, 0), (0, 0.5), (2, 0.5)):  # unsure everywhere, only background, only an object
    logits = torch.zeros(1, 3, 4, 4, requires_grad=True)
    loss = get_seg_loss(logits, torch.full((1, 4, 4), value))
    loss.backward()
    assert abs(loss - expected * torch.tensor(3.0).log()) < 1e-6 and logits.grad.isfinite().all(), loss
"""


@pytest.mark.slow
@pytest.mark.xdist_group("resuming")
def test_tocos_loss_is_finite_on_a_batch_without_sure_pixels(bench, servers, tmp_path):
    require_local_packages(bench.manifest, "toco")
    (tmp_path / "work").mkdir()
    (tmp_path / "work/probe.py").write_text(NO_SURE_PIXEL)
    status, log = servers("current")(
        ["probe.py"], tmp_path / "work", {"PYTHONPATH": str(bench.checkout("resuming", "toco").path)}
    )
    assert status == 0, log[-3000:]
