"""Trials: which photos and settings they take, what they project, and where they do not appear."""

import json
import re

import pytest
from PIL import Image

from hfpl_patch import Machine, Project, Request, Run, UserError, WorkspaceWarning
from hfpl_patch.campaign.slurm import profile
from hfpl_patch.pipeline.following.host_memory import steady_growth
from hfpl_patch.pipeline.runs import describing, projection
from tests import photos
from tests.support import cli
from tests.toy import SCRIPT, statuses

VOC = {"train_aug": 10582, "train": 1464, "val": 1449, "eval": 1449}


@pytest.fixture
def many(toy):
    photos.add_photos(toy, 100)
    return toy


def projected(baseline, step, images, **facts):
    """Project a made-up trial of one step to the size of VOC."""
    plan = Project().plan(Request(baseline, trial=True))
    run = describing.describe(plan).to_json() | {"images": dict.fromkeys(VOC, images), "full_images": VOC}
    run["steps"] = [entry | {"status": "done", **facts} if entry["name"] == step else entry for entry in run["steps"]]
    (found,) = projection.project(plan, Run.model_validate(run))
    return found


def test_a_trial_differs_from_the_real_run_only_in_its_length():
    project = Project()
    for name, baseline in project.manifest.baselines.items():
        for pipeline in baseline.pipelines:
            real, trial = (
                project.plan(Request(name, dataset=pipeline.dataset, backbone=pipeline.backbone, trial=is_trial))
                for is_trial in (False, True)
            )
            changed = {key for key in real.settings if real.settings[key] != trial.settings[key]}
            endings = ("epochs", "iterations", "interval", "first_round")
            lengths = {key for key in real.settings if key.endswith(endings)}
            assert changed == (set() if pipeline.laptop else lengths)  # whose whole training takes seconds
            assert [step.given_weights for step in trial.steps] == [step.given_weights for step in real.steps]
            assert all(step.spec.schedule for step in trial.steps if step.batch)


def test_a_training_by_epochs_is_projected_from_its_pace():
    found = projected("seam", "train-cam", 32, seconds=50, backward_passes=8, seconds_per_pass=2, bytes=4 * 10**8)
    assert found.hours == pytest.approx((50 + (8 * 1322 - 8) * 2) / 3600, abs=1e-3)
    assert found.disk_gb == 0.4


def test_validations_are_projected_with_their_checkpoints():
    facts = {"seconds": 200, "backward_passes": 6, "seconds_per_pass": 3, "seconds_after_training": 96}
    found = projected("pmm", "train-first-round", 32, bytes=2 * 10**9, timing={"checkpoint_bytes": 10**9}, **facts)
    assert found.hours == pytest.approx((200 - 18 - 96 + 20000 * 3 + 10 * 1449 * 3) / 3600, abs=1e-3)
    assert found.disk_gb == 11


def test_a_step_over_photos_is_projected_without_its_start():
    timing = {"first_photo_seconds": 22, "photo_bytes": 32 * 10**6}
    found = projected("seam", "predict", 32, seconds=20 + 32 * 2, bytes=32 * 10**6, timing=timing)
    two_starts = 20 + 22  # since 1,449 photos are two shards
    assert (found.hours, found.disk_gb) == (pytest.approx((two_starts + 1449 * 2) / 3600, abs=1e-3), 1.449)


def test_shards_side_by_side_are_projected_at_their_joint_pace():
    found = projected(
        "seam", "predict", 32, seconds=20 + 8 * 2, gpus=4, timing={"first_photo_seconds": 22, "shards": 4}
    )
    assert found.hours == pytest.approx((20 + 1449 * 2 / 4) / 3600, abs=1e-3)
    unmeasured = projected("seam", "predict", 32, seconds=36, gpus=4, timing={"first_photo_seconds": 35})
    assert unmeasured.hours == pytest.approx(36 * 1449 / 32 / 3600, abs=1e-3)


SCRATCH_FIRST = b"""
import sys, time
from PIL import Image
names = open(sys.argv[1]).read().split()
for name in names:
    time.sleep(0.05)
    open(f"{name}.npy", "w").close()
for name in names:
    Image.new("L", (6, 4)).save(f"out/{name}.png")
"""


def test_the_work_of_shards_that_write_their_outputs_last_is_no_start(many):
    many.project.commit("toy", {"late.py": SCRATCH_FIRST})
    many.steps[0] |= {"run": "{repo:late.py} {ids:train_aug}", "shard": True}
    (step,) = many.run({"shards": 2}, trial=True, until="first").steps
    sleep_after_the_first_photo = 15 * 0.05
    assert step.timing.shards == 2
    assert step.seconds - step.timing.first_photo_seconds >= sleep_after_the_first_photo - 0.05  # which is rounded


def test_a_trial_predicts_the_disk_of_the_real_run_and_shares_no_step_with_it(many):
    trial = many.run(trial=True)
    assert (trial.images["val"], trial.full_images["val"]) == (32, 100)
    real = many.run()
    assert statuses(real) == ["done"] * 3
    per_photo = trial.steps[0].timing.photo_bytes / 32
    assert per_photo * 100 == sum(file.stat().st_size for file in real.output("labels").glob("*.png"))


def test_the_largest_photo_is_always_taken(many):
    Image.new("RGB", (60, 40)).save(many.data / "JPEGImages/p77.jpg")
    Image.new("L", (60, 40)).save(many.data / "SegmentationClass/p77.png")
    with pytest.raises(UserError, match=r"p77\.png is 4 x 6 pixels"):
        many.run(trial=True)


def test_missing_photos_get_a_warning_and_count_unless_the_run_is_a_subset(many):
    (many.data / "JPEGImages/p1.jpg").unlink()
    with pytest.warns(WorkspaceWarning, match="1 images of (train_aug|train|val) are missing"):
        assert many.run(trial=True).full_images["val"] == 100
    assert many.run(trial=True, subset=True).full_images["val"] == 99


def test_it_prints_its_table_writes_a_profile_and_enters_no_report(many):
    site = many.folder / "site.yaml"
    text = many.cli("run", "--trial", "--write-profile", site)
    assert "PEAK GPU MEMORY (GB)  TRIAL SECONDS  PROJECTED HOURS  PROJECTED DISK (GB)" in text
    assert "SCORES" not in text
    assert profile.load(site, many.api().manifest).steps["second"].hours == 0.5
    assert "exists. Give --write-profile a new name" in many.cli("run", "--trial", "--write-profile", site, status=1)
    many.api().report()
    assert "toy" not in (many.workspace / "report/tables.csv").read_text()


@pytest.mark.slow
def test_a_trial_of_a_table_takes_one_seed_and_keeps_the_sites_profile(many):
    site, new = many.folder / "site.yaml", many.folder / "new.yaml"
    site.write_text("version: 1\nsbatch: {account: lab}\nsteps: {first: {cpus: 3, hours: 99}}\n")
    result = json.loads(many.cli("reproduce", "--trial", "--json", "--profile", site, "--write-profile", new))
    assert [(run["seed"], run["scores"]) for run in result["runs"]] == [(1, None), (1, None)]
    assert [step["step"] for step in result["trials"]["toy x voc"]] == ["first", "second", "score-final"]
    written = profile.load(new, many.api().manifest)
    assert (written.sbatch, written.steps["first"].cpus, written.steps["first"].hours) == ({"account": "lab"}, 3, 0.5)
    assert many.reproduce("--dry-run")["steps"]["finished"] == 0


def test_host_memory_is_projected_to_the_end_of_a_training_but_only_to_the_end_of_a_shard():
    memory = {"peak_bytes": 2 * 2**30, "growth_bytes": 32 * 2**20}
    training = projected("seam", "train-cam", 32, seconds=50, backward_passes=8, host_memory=memory)
    assert (training.peak_host_memory_gb, training.host_memory_gb) == (2, round(2 + (1322 - 1) / 32, 2))
    cams = projected("seam", "make-cams", 32, seconds=50, host_memory=memory)
    assert cams.host_memory_gb == round(2 + (1000 - 32) / 1024, 2)


@pytest.mark.parametrize(
    ("sizes", "growth"),
    [([0, 900, 910, 920, 931, 940], 10), ([0, 500, 500, 900, 900, 900, 1000], 0), ([0, 9, 8, 7, 6], 0), ([0, 9], 0)],
)
def test_only_steady_growth_counts(sizes, growth):
    assert steady_growth(sizes) == growth


@pytest.mark.slow
def test_a_trial_finds_a_leak_and_asks_the_cluster_for_its_memory(many, tmp_path):
    leak = b"""
import sys, time, torch
kept = []
for _ in torch.utils.data.DataLoader(open(sys.argv[2]).read().split()):
    kept.append(b"x" * (20_000_000 if sys.argv[1] == "first" else 0))
time.sleep(1)
"""
    many.project.commit("toy", {"go.py": leak + SCRIPT})
    run = many.run(trial=True)
    first, second, _ = run.projections
    assert first.host_memory_gb - first.peak_host_memory_gb == pytest.approx(
        (100 - run.images["train_aug"]) * 0.0186, rel=0.05
    )
    assert 0.1 < second.peak_host_memory_gb == second.host_memory_gb < first.peak_host_memory_gb
    many.api().write_profile(tmp_path / "site.yaml", [first.model_copy(update={"host_memory_gb": 100}), second])
    steps = profile.load(tmp_path / "site.yaml", many.api().manifest).steps
    assert (steps["first"].memory_gb, steps["second"].memory_gb) == (150, None)


@pytest.mark.slow
def test_a_dry_run_takes_its_hours_from_a_trial_once_there_is_one(many):
    def outlook():
        (found,) = many.api().preview("toy", data=many.data, machine=Machine(runtime="local", gpus="none")).pipelines
        return found

    assert (outlook().hours_from, outlook().hours, outlook().missing) == ("upper limit", 12 * outlook().steps, {})
    many.run(trial=True)
    assert outlook().hours_from == "upper limit"  # the table's second row has another setting
    many.run(trial=True, overrides={"guess": 2})
    assert (outlook().hours_from, outlook().hours < 1) == ("trial", True)


def test_a_dry_run_of_the_voc_table_fits_a_screen_and_names_what_is_missing(tmp_path):
    (tmp_path / "weights").mkdir()
    (tmp_path / "weights/resnet50-19c8e357.pth").touch()
    printed = cli("reproduce", "voc", "--dry-run", "--workspace", tmp_path).stdout
    assert len(printed.splitlines()) < 40
    assert re.search(r"^sipe res38 voc +20 .* upper limit +voc, resnet38$", printed, re.MULTILINE)
    assert "  voc-resnet38: Run `hfpl-patch weights download voc-resnet38`." in printed
