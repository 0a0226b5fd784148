"""How a custom dataset, a learning rate and --from shape a plan."""

import re

import pytest

from hfpl_patch import Request, Selection, UserError
from hfpl_patch.datasets.catalogue import Outline
from hfpl_patch.manifest import load
from hfpl_patch.manifest.placeholders import ADD_ON
from hfpl_patch.pipeline.planning import table_runs
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Resolved
from tests.support import ROOT

MANIFEST = load()
PIPELINES = [(name, p.dataset, p.backbone) for name, entry in MANIFEST.baselines.items() for p in entry.pipelines]
CUSTOM_PIPELINES = [pipeline for pipeline in PIPELINES if pipeline[1] == "custom"]


def without_floors(stage):
    settings = {key: setting.model_copy(update={"at_least": None}) for key, setting in stage.settings.items()}
    return stage.model_copy(update={"settings": settings})


WITHOUT_FLOORS = MANIFEST.model_copy(update={"stages": {k: without_floors(s) for k, s in MANIFEST.stages.items()}})


def plan_of(baseline, dataset="voc", backbone=None, photos=100, manifest=MANIFEST, **request):
    outline = Outline(class_names=("background", "a", "b"), photos=photos) if dataset == "custom" else None
    return make_plan(manifest, Request(baseline, dataset, backbone, **request), "cuda", outline)


def steps(*pipeline, **request):
    return {step.name: step for step in plan_of(*pipeline, **request).steps}


@pytest.mark.parametrize(("photos", "iterations"), [(100, 1000), (5291, 10_000), (105_820, 200_000)])
def test_iterations_scale_with_the_photos(photos, iterations):
    assert steps("seam", "custom", photos=photos)["train-final"].hooks["config"]["TRAIN_ITERATION"] == iterations
    given = steps("pmm", "custom", photos=photos, overrides={"final.iterations": 7})
    assert given["train-final"].hooks["config"]["runner.max_iters"] == 7


@pytest.mark.parametrize("photos", [64, 150, 1000])
@pytest.mark.parametrize("pipeline", CUSTOM_PIPELINES, ids=str)
def test_few_photos_still_give_every_training_its_updates(pipeline, photos):
    trainings = [step for step in steps(*pipeline, photos=photos).values() if step.batch]
    for step in trainings:
        assert step.passes(photos) >= (500 if step.name == "train-irn" else 1000), step.name


@pytest.mark.parametrize(
    ("photos", "request_", "epochs", "source"),
    [
        (150, {}, 125, "assumed"),  # of 4 batches
        (150, {"overrides": {"irn.batch": 10}}, 34, "assumed"),
        (150, {"overrides": {"irn.epochs": 3}}, 3, "--set"),
        (150, {"smoke": True}, 1, "smoke"),
        (150, {"trial": True}, 2, "trial"),
        (5343, {}, 4, "assumed"),
        (5344, {}, 3, "upstream"),
        (31, {}, 3, "upstream"),  # which fill no batch
    ],
)
def test_epochs_rise_only_as_far_as_needed(photos, request_, epochs, source):
    assert plan_of("sipe", "custom", photos=photos, **request_).settings["irn.epochs"] == Resolved(epochs, source)


def test_a_trial_projects_the_raised_epochs():
    assert plan_of("sipe", "custom", photos=150, trial=True).full_settings["irn.epochs"].value == 125


def test_epochs_stay_within_what_the_script_can_do():
    assert plan_of("mctformer", "custom", photos=8).settings["final.epochs"] == Resolved(200, "assumed")


@pytest.mark.parametrize("pipeline", PIPELINES, ids=str)
def test_epochs_stay_as_they_are_with_as_many_photos_as_voc_has(pipeline):
    """VOC's and COCO's stay even with a batch that leaves them a few updates."""
    declared = MANIFEST.settings(MANIFEST.pipeline(*pipeline))
    batches = {key: 5000 for key in declared if key.endswith(".batch") and pipeline[1] != "custom"}
    found = plan_of(*pipeline, photos=10_582, overrides=batches).settings
    for key in (key for key in declared if key.endswith("epochs")):
        assert found[key] == Resolved(declared[key].value, declared[key].source)


@pytest.mark.parametrize(
    "pipeline", [p for p in CUSTOM_PIPELINES if p[0] not in ("lite", "toco", "mctformer-plus")], ids=str
)
def test_the_upgrade_steps_tell_which_runs_repeat_and_how_to_keep_them(pipeline):
    def definitions(manifest=MANIFEST, **request):
        return [step.definition for step in plan_of(*pipeline, manifest=manifest, **request).steps]

    row = rf"^\| `{pipeline[0]}` \| ([\d,]+) \| `(.*)` \|$"
    ((photos, options),) = re.findall(row, (ROOT / "docs/installing.md").read_text(), re.MULTILINE)
    enough, overrides = int(photos.replace(",", "")), dict(re.findall(r"--set (\S+)=(\S+)", options))
    assert definitions(photos=enough) == definitions(WITHOUT_FLOORS, photos=enough)
    assert definitions(photos=enough - 1) != definitions(WITHOUT_FLOORS, photos=enough - 1)
    assert definitions(photos=64, overrides=overrides) == definitions(WITHOUT_FLOORS, photos=64)


@pytest.mark.parametrize("pipeline", CUSTOM_PIPELINES, ids=str)
def test_nothing_that_leads_to_a_network_reads_masks(pipeline):
    planned = steps(*pipeline)
    needed = {next(name for name in reversed(planned) if "final" in planned[name].outputs)}
    for step in reversed(planned.values()):
        if step.name in needed:
            assert not step.reads_masks, step.name
            needed |= {source.step for source in step.inputs.values()}
    assert len(needed) >= (2 if pipeline[0] == "toco" else 4)


@pytest.mark.parametrize("pipeline", PIPELINES, ids=str)
def test_every_training_has_a_learning_rate_that_reaches_it(pipeline):
    usual = steps(*pipeline)
    rates = [key for key in MANIFEST.settings(MANIFEST.pipeline(*pipeline)) if key.endswith("lr")]
    lowered = steps(*pipeline, overrides=dict.fromkeys(rates, "0.000123"))
    trainings = [name for name in usual if name.startswith("train-")]
    assert [name for name in usual if "0.000123" in str(lowered[name].definition)] == trainings


@pytest.mark.parametrize(
    ("baseline", "given", "start"),
    [
        ("seam", "classifier", ["weights-resnet38", "import-classifier", "check-classifier", "make-cams"]),
        ("seam", "cams", ["weights-resnet38", "import-cams", "score-cams", "make-crf", "train-affinity"]),
        ("seam", "pseudo-labels", ["weights-resnet38", "import-pseudo-labels", "score-pseudo-labels", "train-final"]),
        ("pmm", "classifier", ["weights-scalenet-structure", "weights-mmseg-resnet38", "import-classifier"]),
        ("spatial-bce", "cams", ["weights-resnet38", "weights-resnet50", "import-cams", "score-cams", "convert-cams"]),
    ],
)
def test_from_drops_what_only_led_to_the_given_output(baseline, given, start):
    names = list(steps(baseline, start_from={given: "somewhere"}))
    assert (names[: len(start)], names[-1]) == (start, "score-final")


@pytest.mark.parametrize(
    ("baseline", "given", "message"),
    [
        ("seam", "pseudolabels", "Did you mean 'pseudo-labels'"),
        ("pmm", "cams", "would change nothing"),
        ("seam", "crf-low", "also reads '.*' of make-cams"),
    ],
)
def test_from_never_mixes_two_networks_or_does_nothing(baseline, given, message):
    with pytest.raises(UserError, match=message):
        steps(baseline, start_from={given: "somewhere"})


def test_a_baseline_is_a_table_of_its_variants_and_seeds():
    for name, only in (("lite", {}), ("custom", {"baseline": ["lite"]}), ("sipe", {"dataset": ["custom"]})):
        requests = [entry.request for entry in table_runs.entries(MANIFEST, name, Selection(only=only))]
        assert ({request.dataset for request in requests}, len(requests)) == ({"custom"}, 12)
    with pytest.raises(UserError, match="needs --baseline"):
        table_runs.entries(MANIFEST, "custom", Selection())


@pytest.mark.parametrize(("baseline", "published"), [("toco", [69.8]), ("mctformer-plus", [])])
def test_a_method_outside_the_paper_claims_nothing_for_the_losses(baseline, published):
    settings = plan_of(baseline).settings
    assert {settings[key].source for key in ADD_ON.values()} == {"assumed"}
    assert baseline not in {entry.request.baseline for entry in table_runs.entries(MANIFEST, "all", Selection())}
    entries = table_runs.entries(MANIFEST, baseline, Selection(seeds=1))
    assert [entry.request.losses for entry in entries] == ["none", "isl", "fsl", "both"]
    assert [entry.published.final[0] for entry in entries[:1] if entry.published] == published
    assert not any(entry.published for entry in entries[1:])


def test_sipes_resizing_and_scales_reach_its_scripts_only_when_they_are_changed():
    def hooks(**overrides):
        steps = make_plan(load(), Request("sipe", overrides={f"cam.{k}": v for k, v in overrides.items()}), "cpu").steps
        return {
            key: value for step in steps for key, value in step.hooks.items() if key.startswith(("resize", "scales"))
        }

    assert hooks() == {}
    assert hooks(resize_min=140, resize_max=280, scales=1) == {"resize_min": 140, "resize_max": 280, "scales": [1.0]}
    with pytest.raises(UserError, match=r"cam.resize_max is 280, but cam.resize_min is 320"):
        hooks(resize_max=280)
