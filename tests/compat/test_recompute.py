"""Recomputation against plain runs, on this stack and on the paper's. The trainings are in recompute_cases.py."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from hfpl_patch.patching.series import injected_files

pytestmark = pytest.mark.slow

TRAININGS = [
    "batch_norm",
    "cumulative_batch_norm",
    "sync_batch_norm",
    "two_views",
    "tuples_and_keywords",
    "evaluation_before_backward",
    "replicas",
]
OTHERS = [
    "input_used_elsewhere",
    "keeps_activations",
    "keeps_input_after_backward",
    "calls_without_gradients",
    "input_changed_by_block",
    "input_changed_later",
]


@pytest.fixture(scope="module", params=["current", "paper"])
def run(request, tmp_path_factory):
    python = sys.executable if request.param == "current" else request.getfixturevalue("paper_python")
    folder = tmp_path_factory.mktemp("checkout")
    for path, content in injected_files().items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)

    def run_cases(names, cases):
        environment = os.environ | {"PYTHONPATH": str(folder), "HFPL_RECOMPUTE": names}
        command = [python, Path(__file__).with_name("recompute_cases.py"), *cases]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return run_cases


def outcome(process):
    assert process.returncode == 0, process.stderr
    *printed, results = process.stdout.splitlines()
    return {"printed": printed, **json.loads(results)}


@pytest.fixture(scope="module")
def plain(run):
    return outcome(run("", TRAININGS + OTHERS))


@pytest.fixture(scope="module")
def recomputed(run):
    return outcome(run("Block", TRAININGS + OTHERS))


@pytest.mark.parametrize("case", TRAININGS)
def test_each_block_runs_twice_and_no_bit_changes(plain, recomputed, case):
    assert recomputed[case].get("value") == plain[case]["value"], recomputed[case]
    assert recomputed[case]["calls"] >= 1.5 * plain[case]["calls"]


def test_an_input_that_is_also_used_elsewhere_is_exact_or_on_old_torch_refused(plain, recomputed):
    if recomputed["torch"].startswith("1."):
        assert "Block cannot be recomputed exactly on torch 1." in recomputed["input_used_elsewhere"]["error"]
    else:
        assert recomputed["input_used_elsewhere"]["value"] == plain["input_used_elsewhere"]["value"]


def test_activations_are_freed_at_once_and_inputs_by_the_backward_pass(plain, recomputed):
    assert plain["keeps_activations"]["value"] is True
    assert recomputed["keeps_activations"]["value"] is False
    assert recomputed["keeps_input_after_backward"]["value"] is False


def test_blocks_without_gradients_run_once(recomputed):
    assert recomputed["calls_without_gradients"]["value"] == 2


def test_a_changed_input_is_refused(recomputed):
    assert "Block cannot be recomputed: it changes its input" in recomputed["input_changed_by_block"]["error"]
    assert "modified by an inplace operation" in recomputed["input_changed_later"]["error"]


def test_it_says_once_that_it_is_on(plain, recomputed):
    assert plain["printed"] == []
    assert recomputed["printed"] == ["hfpl: recomputing the activations of Block in the backward pass"]


def test_torchs_own_classes_can_be_named_within_a_named_block(run, plain):
    assert outcome(run("Block, Conv2d", ["batch_norm"]))["batch_norm"]["value"] == plain["batch_norm"]["value"]


def test_a_class_that_never_ran_ends_the_training(run):
    process = run("Block,Bottleneck", ["batch_norm"])
    assert process.returncode == 1
    assert "HFPL_RECOMPUTE names Bottleneck, but no such module ran" in process.stderr
    assert process.stdout == ""


def test_inference_ignores_a_class_that_never_ran(run):
    assert outcome(run("Bottleneck", []))["printed"] == []
