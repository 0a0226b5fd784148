"""The paper's tables as runs and steps, without running any."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hfpl_patch.campaign import step_graph
from hfpl_patch.manifest import load
from hfpl_patch.pipeline.planning import table_runs
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.records.facts import StepRecord
from tests.support import cli

MANIFEST = load()


def dry_run(*arguments):
    return json.loads(cli("reproduce", *arguments, "--dry-run", "--json").stdout)


def record(cleaned):
    return StepRecord(name="step", attempt="a", identity={}, cleaned=cleaned)


def graph_of(table, **selection):
    entries = table_runs.entries(MANIFEST, table, table_runs.Selection(**selection))
    return step_graph.build([make_plan(MANIFEST, entry.request, "cuda") for entry in entries])


@pytest.mark.parametrize(
    ("table", "runs"),
    {"cam": 50, "voc": 140, "coco": 8, "posterior": 20, "samples": 25, "lambda": 60, "gating": 10, "all": 243}.items(),
)
def test_each_table_has_the_papers_runs(table, runs):
    assert len(table_runs.entries(MANIFEST, table, table_runs.Selection())) == runs


@pytest.mark.parametrize(
    ("table", "label", "scores"),
    [
        ("cam", "pmm res38 voc, both, seed 1", [58.9, None, None]),
        ("voc", "spatial-bce res101 voc, fsl, seed 5", [69.0, 48.9, 59.0]),
        ("coco", "seam res38 coco, both, cam.epochs=16, seed 1", [37.8, 29.1, 33.4]),
        ("posterior", "seam res38 voc, fsl, posterior=multinomial, seed 1", [50.3, 41.4, 45.9]),
        ("all", "seam res38 voc, isl, lambda=1, on train, seed 1", [63.0, 41.2, 52.1]),
        ("gating", "seam res38 voc, fsl, gating=sigmoid, seed 1", [64.6, 43.0, 53.8]),
        ("lambda", "seam res38 voc, none, on train, seed 1", None),
    ],
)
def test_published_scores(tmp_path, table, label, scores):
    (run,) = [run for run in dry_run(table, "--workspace", tmp_path)["runs"] if run["label"] == label]
    assert (run["published"] and list(run["published"].values())) == scores
    assert list(tmp_path.iterdir()) == []


def test_two_backbones_share_all_before_the_final_network():
    steps = graph_of("voc", seeds=1, only={"baseline": ["sipe"], "losses": ["both"]})
    shared = [node.step.name for node in steps.nodes.values() if len(node.runs) == 2]
    assert shared == ["weights-resnet50", *(step.name for step in MANIFEST.stages["sipe"].steps)]
    assert steps.disk_gb(list(steps.nodes)) < 22 + 22 / 2


def test_scoring_on_train_adds_no_training():
    on_val = graph_of("voc", seeds=1, only={"baseline": ["seam"]})
    on_train = graph_of("lambda", seeds=1)
    new = [key for keys in on_train.keys[:4] for key in keys.values() if key not in on_val.nodes]
    assert [key.rpartition("-")[0] for key in new] == ["predict", "score-final"] * 4


def test_filters():
    runs = dry_run("voc", "--baseline", "seam", "--baseline", "pmm", "--losses", "isl", "--seeds", "7", "--seed", "7")
    assert [run["label"] for run in runs["runs"]] == ["seam res38 voc, isl, seed 7", "pmm res38 voc, isl, seed 7"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["vok"], "Did you mean 'voc'?"),
        (["coco", "--baseline", "pmm"], "they have seam"),
        (["voc", "--seed", "6"], "Add seeds with --seeds"),
        (["lambda", "--set", "lambda=0.5"], "the table sets it already"),
        (["voc", "--executor", "slurm", "--gpus", "0,1"], "Slurm picks the GPUs"),
        (["voc", "--runtime", "local", "--stack", "paper"], "--python"),
        (["voc", "--runtime", "local", "--python", "/bin/false"], "not a working Python"),
    ],
)
def test_bad_input_gets_one_message(arguments, message):
    assert message in cli("reproduce", *arguments, "--dry-run", status=1).stderr


SIPE = step_graph.build([make_plan(MANIFEST, Request("sipe", backbone=b), "cuda") for b in ("res38", "res101")])


@given(st.dictionaries(st.sampled_from(list(SIPE.nodes)), st.booleans().map(record), min_size=8))
def test_no_step_runs_without_its_inputs_and_none_runs_that_nobody_needs(finished):
    todo = SIPE.remaining(finished)
    for key, node in SIPE.nodes.items():
        if key in todo:
            assert all(todo.index(i) < todo.index(key) if i in todo else not finished[i].cleaned for i in node.inputs)
        else:
            assert key in finished
        if key in todo and key in finished:
            assert finished[key].cleaned
            assert any(key in SIPE.nodes[reader].inputs for reader in todo)


def test_cleaned_weights_come_back_without_repeating_what_is_finished():
    first, second = (set(keys.values()) for keys in SIPE.keys)
    finished = {key: record(cleaned=SIPE.nodes[key].step.is_weights) for key in first | second}
    for name in ("train-final", "predict", "score-final"):
        del finished[SIPE.keys[0][name]]
    names = [SIPE.nodes[key].step.name for key in SIPE.remaining(finished)]
    assert names == ["weights-resnet38", "train-final", "predict", "score-final"]


def test_all_needs_both_datasets(tmp_path):
    assert (
        "Pass --coco-data"
        in cli("reproduce", "all", "--data", tmp_path / "voc", "--workspace", tmp_path, status=1).stderr
    )
