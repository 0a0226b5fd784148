import json

import pytest

from hfpl_patch import Machine, Project, Selection, UserError
from tests.support import cli

CPU = Machine(runtime="local", gpus="none")


@pytest.mark.slow
def test_sweeps_multiply_and_share_their_common_steps(toy):
    toy.project.content.pop("tables")
    toy.project.manifest()
    summary = toy.reproduce("--sweep", "guess=0,1,1,2", "--sweep", "label=0,2", "--seeds", "1", "--losses", "none")
    found = {(run["overrides"]["guess"], run["overrides"]["label"]): run["scores"]["J"] for run in summary["runs"]}
    assert found == {(guess, label): 100 * (guess == "1") for guess in "012" for label in "02"}
    assert len(list(toy.workspace.glob("steps/first-*"))) == 2
    assert (toy.workspace / "report/index.html").read_text().count("with guess varied") == 2 * 2  # caption and alt
    status = toy.cli("status")
    assert all(f"guess={guess}, label={label}" in status for guess, label in found)


def test_a_run_whose_loss_is_off_is_done_once(tmp_path):
    sweeps = {"lambda": [0.1, 0.6], "sigma": [1, 2, 3]}
    runs = Project(tmp_path).preview("seam", Selection(seeds=1, sweeps=sweeps), machine=CPU).runs
    counts = {losses: sum(run["losses"] == losses for run in runs) for losses in ("none", "isl", "fsl", "both")}
    assert counts == {"none": 1, "isl": 2, "fsl": 3, "both": 6}
    assert [run["losses"] for run in runs if run.published] == ["none"]


def test_a_list_is_swept_in_brackets(tmp_path):
    arguments = [
        "seam",
        "--seeds",
        1,
        "--losses",
        "both",
        "--sweep",
        "final.scales=[1],[0.5, 1]",
        "--dry-run",
        "--json",
    ]
    summary = json.loads(cli("reproduce", *arguments, "--workspace", tmp_path).stdout)
    assert [run["overrides"]["final.scales"] for run in summary["runs"]] == ["[1]", "[0.5, 1]"]
    assert summary["steps"]["distinct"] == summary["runs"][0]["steps"]["total"] + 2  # predict and its score


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"sweeps": {"lamda": [1]}}, "Did you mean 'lambda'"),
        ({"sweeps": {"lambda": [0.1, 2]}}, "--sweep lambda must lie between 0 and 1"),
        ({"sweeps": {"lambda": []}}, "needs values"),
        ({"sweeps": {"lambda": [1]}, "overrides": {"lambda": "1"}}, "has fixed it already"),
    ],
)
def test_a_wrong_sweep_is_refused(tmp_path, selection, message):
    with pytest.raises(UserError, match=message):
        Project(tmp_path).preview("seam", Selection(**selection), machine=CPU)


def test_a_setting_that_is_given_twice_is_refused(tmp_path):
    arguments = ["run", "seam", "--set", "lambda=0.1", "--set", "lambda=0.6", "--dry-run", "--workspace", tmp_path]
    assert "reproduce --sweep lambda=" in cli(*arguments, status=2).stderr
