"""The real upstream scripts, with narrow networks, learn to segment generated photos. See tests/learning/README.md."""

import json

import numpy as np
import pytest

from hfpl_patch.manifest.placeholders import used_by
from hfpl_patch.pipeline.planning import given_outputs
from tests.learning import blobs, pythons
from tests.learning.recipes import RECIPES
from tests.support import has_bfloat16, thorough

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("learning")]
STAGES = ["score-cams", "score-pseudo-labels", "score-final"]
LEAST_J = 60
LEAST_AGREEMENT = 99.5  # percent of the pixels
# MCTformer has a test of its own. In CI, SIPE learns from real photos, and PMM only runs on the simulated GPUs.
PIPELINES = [
    ("seam", "res38"),
    thorough("sipe", "res101"),
    thorough("pmm", "res38"),
    ("spatial-bce", "res38"),
    thorough("sipe", "res38"),
    thorough("spatial-bce", "res101"),
]


class NotLearnt(AssertionError):
    """A run has ended, but with poor scores."""


def require_learnt(run, stages=STAGES):
    scores = {stage: round(run.scores_of(stage).J, 1) for stage in stages}
    print(run.name, scores)
    if poor := [stage for stage in stages if not scores[stage] >= LEAST_J]:
        raise NotLearnt(f"not learnt at {', '.join(poor)}: {scores}")


def require_the_same_from_predict(lab, run, base_image=None):
    """J is worked out here once more, from the user's own files, so it does not rest on the product's scorer."""
    truth, own, predicted = lab.predict(run, base_image)
    classes = range(len(blobs.CLASSES) + 1)
    j = 100 * np.mean([((own == c) & (truth == c)).sum() / ((own == c) | (truth == c)).sum() for c in classes])
    assert j == pytest.approx(run.scores.J, abs=0.01)
    agreement = 100 * np.mean(predicted == own)
    print(f"{run.name}: predict agrees on {agreement:.2f}%")
    assert agreement >= LEAST_AGREEMENT, "predict disagrees with the run"


def require_a_start_from(lab, run, name, base_image=None):
    """A checkpoint of the run must pass as one from elsewhere."""
    steps = lab.manifest.steps(lab.manifest.pipeline(run.baseline, "custom", run.backbone))
    read = {key for step in given_outputs.shortened(steps, [name]) for key, _ in used_by(step)}
    unread = tuple(RECIPES[run.baseline, run.backbone].settings.keys() - read)
    options = [f"--from={name}={run.output(name)}", f"--until=check-{name}"]
    given = lab.run(run.baseline, run.backbone, *options, base_image=base_image, without=unread)
    assert given.output(f"{name}-fit").is_file()


def test_every_pipeline_has_a_recipe(upstream):
    of_voc = {
        (name, p.backbone) for name, entry in upstream.baselines.items() for p in entry.pipelines if p.dataset == "voc"
    }
    assert set(RECIPES) == of_voc


@pytest.mark.parametrize(("baseline", "backbone"), PIPELINES)
def test_a_pipeline_learns(lab, baseline, backbone):
    run = lab.run(baseline, backbone)
    assert not run.warnings
    require_learnt(run)
    require_the_same_from_predict(lab, run)


@pytest.mark.parametrize(
    ("baseline", "backbone"),
    [key if key == ("seam", "res38") else thorough(*key) for key in RECIPES if key != ("spatial-bce", "res101")],
)
def test_a_pipeline_learns_in_bfloat16(lab, baseline, backbone):
    if not has_bfloat16():
        pytest.skip("this processor only emulates bfloat16, which takes hours")
    run = lab.run(baseline, backbone, "--set=precision=bf16")
    assert not run.warnings
    require_learnt(run, STAGES[::2] if baseline == "toco" else STAGES)


def test_mctformer_learns_in_docker_and_so_do_its_class_tokens(lab, engine, image):
    with pythons.in_image(engine, image) as base:
        run = lab.run("mctformer", "res38", base_image=base)
        assert run.environment["runtime"] == "docker"
        require_learnt(run)
        require_the_same_from_predict(lab, run, base_image=base)
    data = lab.photos(RECIPES["mctformer", "res38"].photos) / "data"
    printed = lab.script("mctformer", "tests.learning.class_tokens", run.output("classifier"), data)
    print(found := json.loads(printed.splitlines()[-1]))
    assert found["right_labels"] >= 0.7  # a constant answer gets about half
    assert np.mean(found["attention_on_own_class"]) >= 1.3  # even attention has 1


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("baseline", "backbone"),
    [("seam", "res38"), ("sipe", "res101"), ("pmm", "res38"), ("mctformer", "res38"), ("spatial-bce", "res38")],
)
def test_a_run_can_start_from_each_checkpoint_that_the_scripts_write(lab, baseline, backbone):
    run = lab.run(baseline, backbone)
    steps = lab.manifest.steps(lab.manifest.pipeline(baseline, "custom", backbone))
    for name in (name for step in steps for name in step.loads_into):
        require_a_start_from(lab, run, name)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("baseline", "backbone", "stages"), [("toco", "deit-b", STAGES[::2]), ("mctformer-plus", "res38", STAGES)]
)
def test_a_method_beyond_the_paper_learns_in_docker(lab, engine, image, baseline, backbone, stages):
    with pythons.in_image(engine, image) as base:
        run = lab.run(baseline, backbone, base_image=base)
        require_learnt(run, stages)
        require_the_same_from_predict(lab, run, base_image=base)
        require_a_start_from(lab, run, "final" if baseline == "toco" else "classifier", base_image=base)


FALLS_SHORT = pytest.mark.xfail(reason="its pseudo-labels reach only J 58.4", raises=NotLearnt)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "baseline", ["seam", "sipe", "pmm", pytest.param("mctformer", marks=FALLS_SHORT), "spatial-bce"]
)
def test_it_learns_with_another_seed_and_without_the_losses(lab, baseline):
    require_learnt(lab.run(baseline, "res38", "--seed=2", "--losses=none"))


@pytest.mark.thorough
@pytest.mark.parametrize("baseline", ["seam", "mctformer"])
def test_affinity_net_learns_from_given_cams(lab, baseline):
    cams = lab.photos(RECIPES[baseline, "res38"].photos) / "cams"
    run = lab.run(baseline, "res38", f"--from=cams={cams}", "--until=score-pseudo-labels", without="cam.")
    assert "make-crf" in [step.name for step in run.steps]
    require_learnt(run, STAGES[:2])


@pytest.mark.thorough
@pytest.mark.parametrize(("seed", "losses"), [(1, "both"), (2, "none"), (3, "both")])
def test_from_random_heads_spatial_bce_learns_or_warns(lab, seed, losses):
    lab.pretrain("spatial-bce", "res38")
    with lab.other_weights("spatial-bce-resnet38", "pmm-resnet38"):
        run = lab.run("spatial-bce", "res38", f"--seed={seed}", f"--losses={losses}", "--until=score-cams")
    j = run.scores_of("score-cams").J
    print(j, run.warnings)
    assert j >= LEAST_J or run.warnings


TRAINS_ON_BGR = "import cv2\nreal_imread = cv2.imread\ncv2.imread = lambda *a: real_imread(*a)[:, :, ::-1].copy()\n"
SHIFTS_THE_CLASSES = """
import numpy, voc12.data
real_labels = voc12.data.load_image_label_list_from_npy
voc12.data.load_image_label_list_from_npy = lambda *a: [numpy.roll(labels, 1) for labels in real_labels(*a)]
"""


@pytest.mark.thorough
def test_a_colour_swap_in_training_is_caught(lab):
    with lab.planted("semantic-segmentation-codebase", "experiment/seamv1-pseudovoc/train.py", TRAINS_ON_BGR):
        run = lab.run("seam", "res38")
    with pytest.raises(AssertionError, match="not learnt at score-final:"):
        require_learnt(run)


@pytest.mark.thorough
def test_a_colour_swap_that_only_predict_lacks_is_caught(lab):
    """The run is right in itself, so only the comparison can tell."""
    scripts = [f"experiment/seamv1-pseudovoc/{name}.py" for name in ("train", "test")]
    with (
        lab.planted("semantic-segmentation-codebase", scripts[0], TRAINS_ON_BGR),
        lab.planted("semantic-segmentation-codebase", scripts[1], TRAINS_ON_BGR),
    ):
        run = lab.run("seam", "res38")
        require_learnt(run)
        with pytest.raises(AssertionError, match="predict disagrees"):
            require_the_same_from_predict(lab, run)


@pytest.mark.thorough
def test_a_class_shift_is_caught(lab):
    with lab.planted("seam", "train_SEAM.py", SHIFTS_THE_CLASSES):
        run = lab.run("seam", "res38", "--until", "score-cams")
    with pytest.raises(AssertionError, match="not learnt at score-cams"):
        require_learnt(run, STAGES[:1])
