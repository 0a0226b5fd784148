import json
import subprocess
import sys

import pytest

from tests.support import cli


def dry_run(*arguments):
    return {step["name"]: step for step in json.loads(cli("run", *arguments, "--dry-run", "--json").stdout)["steps"]}


def test_a_dry_run_has_the_papers_values_and_writes_nothing(tmp_path):
    text = cli("run", "seam", "--dry-run", "--workspace", tmp_path).stdout
    assert "--max_epoches 8 --batch_size 8 --crop_size 448 --lr 0.01" in text
    for value in ('"isl_weight": 0.2', '"num_samples": 10', '"mu": 2.5', '"sigma": 5.0', '"TRAIN_ITERATION": 20000'):
        assert value in text
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "alphas", "weight"),
    [
        (["--losses", "none"], [4, 24], 0.2),
        (["--losses", "fsl"], [4, 24], 0.2),
        (["--losses", "isl"], [1, 24], 0.2),
        (["--set", "posterior=multinomial"], [2, 4], 0.6),
        (["--set", "posterior=multinomial", "--set", "lambda=1"], [2, 4], 1),
    ],
)
def test_settings_follow_the_losses(arguments, alphas, weight):
    steps = dry_run("seam", *arguments)
    assert steps["make-cams"]["settings"]["crf_alphas"] == alphas
    assert steps["train-cam"]["settings"]["add_on"]["isl_weight"] == weight


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["saem"], "Did you mean 'seam'?"),
        (["seam", "--set", "lamda=1"], "Did you mean 'lambda'?"),
        (["seam", "--set", "lambda=2"], "between 0 and 1"),
        (["seam", "--set", "mu=nan"], "between -20 and 20"),
        (["seam", "--set", "samples=1.5"], "a whole number"),
        (["seam", "--set", "recipe=papers"], "Did you mean 'paper'?"),
        (["seam", "--until", "make-cam"], "Did you mean 'make-cams'?"),
        (["seam", "--backbone", "res101"], "seam --dataset voc --backbone res38"),
    ],
)
def test_bad_input_gets_one_message(arguments, message):
    error = cli("run", *arguments, "--dry-run", status=1).stderr
    assert message in error
    assert "Traceback" not in error


def test_a_real_run_lists_all_that_is_missing(upstream, shared, tmp_path):
    error = cli("run", "seam", "--data", shared / "data/voc-6", "--workspace", tmp_path, status=1).stderr
    assert "lacks 10579 of the 10582 files of train_aug" in error
    assert "ilsvrc-cls_rna-a1_cls1000_ep-0001.params is missing" in error


@pytest.mark.parametrize("arguments", [["list"], ["show", "seam"], ["status"], ["run", "seam", "--dry-run"]])
def test_commands_that_do_not_compute_do_not_import_torch(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "hfpl_patch", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "seam" in result.stdout.lower()
    assert " torch" not in result.stderr


@pytest.mark.parametrize(("losses", "threshold"), [("none", "0.25"), ("isl", "0.3"), ("fsl", "0.4"), ("both", "0.4")])
def test_irn_gets_the_papers_thresholds(losses, threshold):
    steps = {
        name: " ".join(step.get("command", [])) for name, step in dry_run("spatial-bce", "--losses", losses).items()
    }
    assert "--conf_fg_thres 0.6 --conf_bg_thres 0.25" in steps["make-irn-labels"]
    assert f"--sem_seg_bg_thres {threshold} " in steps["make-pseudo-labels"]


def test_coco_has_its_own_settings():
    steps = dry_run("seam", "--dataset", "coco")
    assert steps["train-cam"]["settings"]["classes"] == 81
    assert steps["train-cam"]["settings"]["add_on"]["fsl_scale"] == 0.2
    assert steps["train-final"]["settings"]["config"]["TRAIN_ITERATION"] == 200_000


@pytest.mark.parametrize(("losses", "multi_crop"), [("none", "none"), ("isl", "none"), ("fsl", "fsl"), ("both", "fsl")])
def test_pmm_has_isl_in_its_first_stage_only(losses, multi_crop):
    steps = dry_run("pmm", "--losses", losses)
    assert [steps[f"train-multi-{s}"]["settings"]["losses"] for s in ("scale", "crop")] == [losses, multi_crop]
