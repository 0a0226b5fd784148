"""The real upstream scripts, through the real command, on two simulated GPUs."""

import json
import re
import shutil

import pytest
import torch

from hfpl_patch.manifest import load
from tests import own_photos, simulated_gpu
from tests.simulated_gpu import preloaded
from tests.support import cli, require_local_packages, thorough

# Baseline, dataset, backbone and the last step. What is left out is a stage that another of these runs has.
RUNS = [
    ("seam", "voc", "res38", "score-final"),
    ("seam", "coco", "res38", "score-final"),
    ("sipe", "voc", "res101", "score-final"),
    ("pmm", "voc", "res38", "score-final"),
    ("mctformer", "voc", "res38", "score-final"),
    ("spatial-bce", "voc", "res38", "score-pseudo-labels"),
]
BEYOND_THE_PAPER = [("toco", "voc", "deit-b", "score-final"), ("mctformer-plus", "voc", "res38", "make-crf")]
DATA = {"voc": "voc-6", "coco": "coco-40"}


def steps_until(manifest, pipeline, last):
    steps = manifest.steps(pipeline)
    return steps[: [step.name for step in steps].index(last) + 1]


def test_the_runs_cover_every_step_of_every_pipeline():
    manifest = load()
    covered = [
        (dataset, step)
        for baseline, dataset, backbone, last in RUNS + BEYOND_THE_PAPER
        for step in steps_until(manifest, manifest.pipeline(baseline, dataset, backbone), last)
    ]
    for name, baseline in manifest.baselines.items():
        for pipeline in (pipeline for pipeline in baseline.pipelines if pipeline.dataset != "custom"):
            missed = [step.name for step in manifest.steps(pipeline) if (pipeline.dataset, step) not in covered]
            assert missed == [], name


@pytest.fixture(scope="module")
def interpreter():
    with preloaded.server() as command:
        yield command


@pytest.fixture
def gpus(tmp_path, interpreter):
    """Both savings of time: devices do not depend on the numbers, and the smoke tests start Python as usual."""
    return simulated_gpu.install(tmp_path / "gpus", narrow=True, interpreter=interpreter)


@pytest.fixture
def workspace(tmp_path):
    yield tmp_path / "workspace"
    shutil.rmtree(tmp_path / "workspace", ignore_errors=True)  # several GB


@pytest.mark.slow
@pytest.mark.parametrize(
    ("baseline", "dataset", "backbone", "last"), RUNS + [thorough(*run) for run in BEYOND_THE_PAPER]
)
def test_every_step_runs_on_the_gpus_it_takes(upstream, shared, gpus, workspace, baseline, dataset, backbone, last):
    require_local_packages(upstream, baseline)
    arguments = ["run", baseline, "--dataset", dataset, "--backbone", backbone, "--until", last, "--smoke", "--json"]
    run = json.loads(gpus.cli(*arguments, "--data", shared / "data" / DATA[dataset], "--workspace", workspace).stdout)
    assert {step["status"] for step in run["steps"]} == {"done"}
    assert gpus.faults() == []
    used = {step["name"]: gpus.used_in(step["folder"]) for step in run["steps"]}
    steps = steps_until(upstream, upstream.pipeline(baseline, dataset, backbone), last)
    expected = {step.name: set([0, 1][: 1 if step.ranks else step.max_gpus]) for step in steps if not step.score}
    assert {name: used[name] for name in expected} == expected


@pytest.mark.slow
@pytest.mark.parametrize("baseline", ["seam", "sipe", "mctformer", "spatial-bce"])
def test_the_lines_for_own_classes_keep_to_their_devices(upstream, shared, gpus, workspace, tmp_path, baseline):
    require_local_packages(upstream, baseline)
    last = "make-cams-1" if baseline == "spatial-bce" else "make-cams"
    arguments = ["run", baseline, "--dataset", "custom", "--data", own_photos.pets(shared, tmp_path / "pets", 2)]
    run = json.loads(gpus.cli(*arguments, "--until", last, "--smoke", "--json", "--workspace", workspace).stdout)
    assert (gpus.faults(), 0 in gpus.used_in(run["steps"][-1]["folder"])) == ([], True)


@pytest.mark.slow
def test_a_planted_mismatch_stops_the_step(upstream, shared, gpus, workspace):
    """The plant works on the CPU and on one GPU; only the second replica meets it."""
    require_local_packages(upstream, "sipe")
    cli("apply", "sipe", "--workspace", workspace)
    with (workspace / "repos/sipe/network/resnet50_SIPE.py").open("a") as network:
        network.write("\nforward = Net.forward\n")
        network.write("Net.forward = lambda self, x, *rest: forward(self, x + torch.zeros(1).cuda(0), *rest)\n")
    arguments = ["run", "sipe", "--until", "train-cam", "--smoke", "--data", shared / "data/voc-6"]
    errors = gpus.cli(*arguments, "--workspace", workspace, status=1).stderr
    assert "step train-cam failed" in errors
    (fault,) = gpus.faults()
    assert "two devices, cuda:1 and cuda:0" in fault
    assert fault in errors


@pytest.mark.slow
def test_spatial_bce_trains_past_the_switch_of_its_loss(upstream, shared, gpus, workspace):
    """After 80 iterations it trains a threshold with another loss, which no rehearsal gets to.

    The script is made to start at the 80th. In the 81st the threshold parts the pixels, and in the 82nd it does not.
    """
    require_local_packages(upstream, "spatial-bce")
    cli("apply", "spatial-bce", "--workspace", workspace)
    script = workspace / "repos/spatial-bce/train.py"
    lines = script.read_text().splitlines(keepends=True)
    before_the_loss = next(index for index, line in enumerate(lines) if "threshold_p=" in line)
    lines[before_the_loss:before_the_loss] = [
        "            global_step = 79 + epoch\n",
        "            threshold = 0 * threshold + cls_logit.detach().mean((2, 3), keepdim=True) + [0, 0, 100][epoch]\n",
    ]
    script.write_text("".join(lines))
    arguments = ["run", "spatial-bce", "--until", "train-cam-1", "--smoke", "--json", "--workspace", workspace]
    result = gpus.cli(*arguments, "--set", "cam.epochs=3", "--set", "cam.crop=41", "--data", shared / "data/voc-6")
    step = json.loads(result.stdout)["steps"][-1]
    assert (step["backward_passes"], gpus.faults()) == (2, [])
    assert re.findall(r"skipping iteration (\d+)", result.stderr) == ["82"]
    weights = torch.load(step["outputs"]["classifier"], map_location="cpu")
    assert all(weight.isfinite().all() for weight in weights.values())


@pytest.mark.slow
def test_a_trial_measures_the_peaks_of_scripts_and_of_their_workers(upstream, shared, interpreter, tmp_path, workspace):
    require_local_packages(upstream, "sipe")
    torchvision = pytest.importorskip("torchvision")
    (workspace / "weights").mkdir(parents=True)
    state = torchvision.models.resnet50(zero_init_residual=True).state_dict()
    torch.save(state, workspace / "weights/resnet50-19c8e357.pth")
    arguments = ["run", "sipe", "--until", "make-cams", "--trial", "--set", "cam.batch=2", "--set", "cam.crop=128"]
    arguments += ["--set", "workers=1", "--data", shared / "data/voc-6", "--workspace", workspace]

    small = simulated_gpu.install(tmp_path / "small", capacity_mib=64, narrow=True, interpreter=interpreter)
    error = small.cli(*arguments, status=1).stderr
    assert "The GPU has run out of memory" in error
    assert "A lower --set cam.batch also fits" in error
    assert "is not the published file" in error

    gpus = simulated_gpu.install(tmp_path / "large", narrow=True, interpreter=interpreter)
    _, training, cams = json.loads(gpus.cli(*arguments, "--json").stdout)["projections"]
    assert (training["gpus"], cams["gpus"]) == (2, 2)
    assert min(training["peak_gpu_memory_gb"], cams["peak_gpu_memory_gb"]) > 0.09  # the network alone
    assert cams["disk_gb"] > 10
