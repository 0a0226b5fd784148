"""SIPE at full width and from real ImageNet weights finds the objects in real photos. See tests/learning/README.md."""

import shutil

import pytest
import torch

from benchmarks import real_photos
from hfpl_patch import Machine, Project, Request
from tests.support import has_bfloat16, require_local_packages, thorough

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("real-photos")]
PHOTOS, LEAST_GAIN = 104, 4  # on 40 photos, the CAMs gain only about 1
SETTINGS = real_photos.SETTINGS | {"precision": "bf16" if has_bfloat16() else "fp32"}
# The allocator keeps its memory, which saves a third of the time on a CPU.
ENVIRONMENT = {"OMP_NUM_THREADS": "1", "MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**32)}
SHIFTS_THE_CLASSES = b"""
import numpy, data.data_voc
real_labels = data.data_voc.load_image_label_list_from_npy
data.data_voc.load_image_label_list_from_npy = lambda *a: numpy.roll(real_labels(*a), 1, axis=1)
"""


class Sipe:
    def __init__(self, project, data):
        self.project, self.data, self.disc = project, data, real_photos.disc_j(data)

    def run(self, runtime="local", settings=None, **request):
        request = {"weights": real_photos.WEIGHTS, "until": "score-cams", **request}
        machine = Machine(runtime=runtime, gpus="none", check_disk=False, env=ENVIRONMENT)
        asked = Request("sipe", "custom", overrides=SETTINGS | (settings or {}), **request)
        return self.project.run(asked, data=self.data, machine=machine)

    def gain(self, run):
        print(run.name, f"J {run.scores_of('score-cams').J:.1f}, the disc {self.disc:.1f}", run.warnings)
        return run.scores_of("score-cams").J - self.disc


@pytest.fixture(scope="module")
def sipe(upstream, shared, hub, tmp_path_factory):
    require_local_packages(upstream, "sipe")
    hub(real_photos.WEIGHTS["resnet50"])
    folder = tmp_path_factory.mktemp("real-photos")
    data = real_photos.write_dataset(shared / "data/voc-274/VOC2012", folder / "data", PHOTOS)
    yield Sipe(Project(folder / "workspace", upstream), data)
    shutil.rmtree(folder)


@pytest.mark.parametrize("seed", [1, thorough(2)])
def test_its_cams_beat_a_centred_disc(sipe, seed):
    run = sipe.run(seed=seed)
    assert sipe.gain(run) >= LEAST_GAIN


@pytest.mark.thorough
def test_untrained_weights_fail_and_get_a_warning(sipe, tmp_path):
    torch.manual_seed(0)
    untrained = pytest.importorskip("torchvision").models.resnet50(zero_init_residual=True)
    torch.save(untrained.state_dict(), tmp_path / "untrained.pth")
    run = sipe.run(weights={"resnet50": tmp_path / "untrained.pth"})
    assert sipe.gain(run) < 0
    assert run.warnings


@pytest.mark.thorough
def test_a_class_shift_fails(sipe):
    sipe.project.apply("sipe")
    script = sipe.project.workspace.repos / "sipe/train_resnet50_SIPE.py"
    original = script.read_bytes()
    script.write_bytes(SHIFTS_THE_CLASSES + original)
    try:
        assert sipe.gain(sipe.run()) < 0
    finally:
        script.write_bytes(original)


@pytest.mark.thorough
def test_it_runs_in_docker_through_to_the_final_network(sipe, image):
    """The final network's own initial weights are on no hub, so a smoke run makes random ones."""
    machine = Machine(runtime="docker", gpus="none")
    smoke = sipe.project.run(
        Request("sipe", "custom", smoke=True, until="weights-resnet38"), data=sipe.data, machine=machine
    )
    weights = {"resnet50": "hf:timm/resnet50.a1_in1k", "resnet38": smoke.output("weights-resnet38")}
    final = {"final.iterations": 3, "final.batch": 2, "final.crop": 96, "final.scales": [0.5], "final.workers": 0}
    run = sipe.run("docker", {"irn.epochs": 4} | final, weights=weights, until=None)
    print({step.name: round(step.scores.J, 1) for step in run.steps if step.scores})
    assert (run.is_finished, run.environment["runtime"], run.step("train-final").backward_passes) == (True, "docker", 3)
    assert sipe.disc < run.scores_of("score-pseudo-labels").J
    assert {entry.origin for entry in run.initial_weights.values()} == {"other"}
