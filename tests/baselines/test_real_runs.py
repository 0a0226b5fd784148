"""Real runs, not smoke runs, on a few photos: given weights in their real formats, and the usual limit on open files.

The photos are shrunken unless HFPL_FULL_SIZE is set. At full size, these tests take about two hours on two cores.
"""

import json
import os
import resource
import shutil
import tarfile

import numpy as np
import pytest
import torch
from PIL import Image

from hfpl_patch import Machine, Project, Request
from hfpl_patch.core.files import file_digest
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.checks.preflight import prepare
from hfpl_patch.runtimes.containers import DockerRuntime
from tests.support import cli

pytestmark = pytest.mark.slow
IS_FULL_SIZE = "HFPL_FULL_SIZE" in os.environ
needs_full_size = pytest.mark.skipif(not IS_FULL_SIZE, reason="HFPL_FULL_SIZE is not set")


class Lab:
    def __init__(self, manifest, image, shared, folder):
        self.manifest, self.image, self.folder = manifest.model_copy(deep=True), image, folder
        self.project = Project(folder / "workspace", self.manifest)
        self.weights, self.data = self.project.workspace.weights, folder / "VOC2012"
        shutil.copytree(shared / "data/voc-6/VOCdevkit/VOC2012", self.data, copy_function=shutil.copyfile)

    def shrink(self, *, but=None):
        for file in (*self.data.glob("JPEGImages/*"), *self.data.glob("SegmentationClass/*")):
            if file.stem != but:
                with Image.open(file) as image:
                    image.resize((image.width // 4, image.height // 4), Image.Resampling.NEAREST).save(file)

    def make_weights(self, baseline, backbone=None):
        """Random files in the real formats, copied in by hand. The manifest gets their checksums."""
        plan = self.project.plan(Request(baseline, backbone=backbone, smoke=True), Machine(gpus="none"))
        elsewhere = Workspace(self.folder / "elsewhere")
        runner = prepare(self.manifest, elsewhere, plan, self.data, DockerRuntime(self.image), [], print)
        self.weights.mkdir(parents=True)
        for step in (step for step in plan.steps if step.is_weights):
            name = step.name.removeprefix("weights-")
            entry = self.manifest.weights[name]
            shutil.copy(runner.run(step, lambda _: None, print).folder / "work" / entry.file, self.weights)
            if entry.sha256_prefix:
                checksum = file_digest(self.weights / entry.file)
                self.manifest.weights[name] = entry.model_copy(update={"sha256_prefix": checksum})
        shutil.rmtree(elsewhere.root)

    def short(self, baseline, backbone=None):
        """The settings of a smoke run, as --set would give them."""
        settings = self.project.plan(Request(baseline, backbone=backbone, smoke=True)).settings
        return {key: setting.value for key, setting in settings.items() if setting.source == "smoke"}

    def run(self, request):
        return self.project.run(request, data=self.data, machine=Machine(gpus="none", check_disk=False))


@pytest.fixture
def lab(upstream, image, shared, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, limits[1]))
    yield Lab(upstream, image, shared, tmp_path)
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    shutil.rmtree(tmp_path)  # several GB


@pytest.mark.thorough
@pytest.mark.parametrize("baseline", ["sipe", "spatial-bce"])
def test_a_subset_run_reaches_its_final_scores(lab, baseline):
    settings = lab.short(baseline)
    if IS_FULL_SIZE:
        del settings["irn.pad"]  # the photos must fit into it
        settings["final.scales"] = 0.5
    else:
        lab.shrink()
    lab.make_weights(baseline)
    assert tarfile.is_tarfile(lab.weights / "resnet50-19c8e357.pth")
    if baseline == "spatial-bce":
        lab.project.apply(baseline)
        datasets = lab.project.workspace.repos / baseline / "datasets"
        labels = np.load(datasets / "cls_labels.npy", allow_pickle=True).item()
        np.save(datasets / "voc12_init.npy", {name: (0.2 * present).tolist() for name, present in labels.items()})
    run = lab.run(Request(baseline, subset=True, overrides=settings))
    assert (run.is_finished, run.smoke, run.scores.images) == (True, False, 3)
    irn = torch.load(run.output("irn"))
    given = torch.load(lab.weights / "resnet50-19c8e357.pth", weights_only=False)
    assert torch.equal(irn["resnet50.conv1.weight"], given["conv1.weight"])  # a frozen layer


@pytest.mark.thorough
def test_pmm_makes_the_cams_of_an_original_photo_at_its_ten_scales(lab):
    """Its ScaleNet has branches of width 0, as the real one has, and its ResNet-38 is wrapped as its loader allows."""
    for name in ("2007_000042", "2007_000346"):
        (lab.data / f"JPEGImages/{name}.jpg").unlink()
    lab.shrink(but="2007_000033")
    structure = lab.manifest.weights["scalenet-structure"]
    widths = [[4, 2, 0, 1, 14], [4, 2, 1, 0, 7], [4, 2, 1, 1, 56]] * 11
    lab.manifest.weights["scalenet-structure"] = structure.model_copy(update={"stand_in": widths})
    lab.make_weights("pmm")
    file = lab.weights / "resnet38_SEAM.pth"
    torch.save({"model": {"main": torch.load(file)}}, file, _use_new_zipfile_serialization=False)
    settings = lab.short("pmm")
    del settings["multi_crop.scales"], settings["workers"]
    run = lab.run(Request("pmm", subset=True, overrides=settings, until="make-cams"))
    assert len(run.settings["multi_crop.scales"].value) == 10
    (cam,) = np.load(run.output("cams") / "2007_000033.npy", allow_pickle=True).item().values()
    assert cam.shape == (366, 500)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("baseline", "last", "lighter"),
    [
        ("toco", None, {"train.ranks": 2, "train.batch": 2, "train.crop": 64, "train.local_crop": 16}),
        ("mctformer-plus", "make-crf", {"cam.batch": 2, "cam.crop": 64}),
    ],
)
def test_a_trial_of_a_method_beyond_the_paper_projects_every_step(lab, baseline, last, lighter):
    """ToCo's has two ranks, as upstream's training. The steps after `make-crf` are those of MCTformer V2."""
    lab.shrink()
    lab.make_weights(baseline)
    run = lab.run(Request(baseline, trial=True, until=last, overrides=lighter | {"workers": 1}))
    assert [row.step for row in run.projections] == [step.name for step in run.steps]
    training, cams, *_ = (row for row in run.projections if not row.step.startswith("weights-"))
    assert training.hours * 3600 > 100 * training.seconds
    assert cams.hours * 3600 > 10 * cams.seconds
    assert min(training.disk_gb, cams.disk_gb) > 0.01


@needs_full_size
def test_a_trial_of_seam_needs_only_smaller_batches(lab):
    lab.make_weights("seam")
    batches = [f"--set={step}.batch=1" for step in ("cam", "affinity", "final")]
    arguments = ["run", "seam", "--trial", "--gpus", "none", "--data", lab.data, *batches]
    print(table := cli(*arguments, "--workspace", lab.project.workspace.root).stdout)
    assert "PROJECTED HOURS" in table
    run = json.loads(cli(*arguments, "--json", "--workspace", lab.project.workspace.root).stdout)
    assert [step["step"] for step in run["projections"]] == [step["name"] for step in run["steps"]]
    assert sum(step["disk_gb"] for step in run["projections"]) > 20
