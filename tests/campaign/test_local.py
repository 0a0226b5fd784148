"""The local executor, with real processes."""

import csv
import signal

import pytest

from hfpl_patch.campaign import launch
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.checks.preflight import prepare_all
from hfpl_patch.pipeline.planning import table_runs
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.runtimes.local import LocalRuntime
from tests.toy import until

pytestmark = pytest.mark.slow


def states(result):
    return [f"{run['status']} {run['at']}".strip() for run in result["runs"]]


def test_a_failure_stops_no_other_run_and_the_repeat_does_the_rest(toy):
    assert toy.reproduce("--dry-run")["steps"] == {"total": 12, "distinct": 10, "finished": 0, "remaining": 10}
    toy.fault.write_text("crash 1")
    result = toy.reproduce("--jobs", "2", status=1)
    assert states(result) == ["failed second", "failed second", "finished", "finished"]
    assert all("the reason" in error for error in result["failures"].values())
    assert "failed  2/4            6 done, 2 blocked, 2 failed" in toy.cli("status")
    assert "seed 1: failed at second" in (toy.workspace / "report/tables.md").read_text()
    assert toy.reproduce("--dry-run")["steps"]["remaining"] == 4
    toy.fault.unlink()
    assert toy.cli("reproduce").count(": started") == 4
    rows = csv.DictReader((toy.workspace / "report/tables.csv").read_text().splitlines())
    ours = [
        (row["Pipeline"], row["n"], row["Mean"]) for row in rows if "toy" in row["Pipeline"] and row["Score"] == "J"
    ]
    assert sorted(ours) == [("toy x, voc", "2", "100.00"), ("toy x, voc, guess=2", "2", "0.00")]
    assert toy.statuses("--losses", "none", "--seed", "2") == ["cached"] * 3
    assert len(list(toy.workspace.glob("runs/*"))) == 4


def test_a_dry_run_notices_edited_code_and_another_runtime(toy):
    toy.cli("run", "--losses", "none")
    assert states(toy.reproduce("--dry-run")) == ["finished", "planned", "planned", "planned"]
    assert toy.reproduce("--dry-run", "--runtime", "docker")["steps"]["finished"] == 0
    (toy.workspace / "repos/toy/new.py").touch()
    assert toy.reproduce("--dry-run")["steps"]["finished"] == 3
    (toy.workspace / "repos/toy/go.py").write_text("import new\n")
    assert toy.reproduce("--dry-run")["steps"]["finished"] == 0


def test_a_cleaned_input_is_made_again_for_the_run_that_lacks_it(toy):
    toy.cli("run", "--losses", "none")
    toy.cli("clean", "--yes")
    assert toy.reproduce("--seeds", "1", "--dry-run")["steps"]["remaining"] == 3
    assert states(toy.reproduce("--seeds", "1", "--dry-run")) == ["finished", "planned"]
    assert states(toy.reproduce("--seeds", "1")) == ["finished"] * 2
    assert ": started" not in toy.cli("reproduce", "--seeds", "1")


@pytest.mark.parametrize("how", ["cancel", "kill"])
def test_a_stopped_campaign_leaves_nothing_running(toy, how):
    toy.fault.write_text("hang")
    process = toy.start("reproduce", "--seeds", "1")
    until(toy.hanging)
    assert "1 done, 3 queued, 1 running" in (status := toy.cli("status"))
    assert "queued second" in status
    if how == "cancel":
        assert "another `reproduce` is at work" in toy.cli("reproduce", "--seeds", "1", status=1)
        assert ": cancelled" in toy.cli("cancel", "toy")
    else:
        process.kill()
    process.communicate()
    assert process.returncode == (130 if how == "cancel" else -signal.SIGKILL)
    toy.assert_no_workers()
    assert "1 done, 4 stopped" in toy.cli("status")
    toy.fault.unlink()
    assert toy.cli("reproduce", "--seeds", "1").count(": started") == 4


def test_steps_spread_over_the_gpus(toy):
    toy.fault.write_text("meet")  # neither second step ends before the other has started
    manifest, place = toy.project.manifest(), Workspace(toy.workspace)
    plans = [
        make_plan(manifest, e.request, "cuda")
        for e in table_runs.entries(manifest, "toy", table_runs.Selection(seeds=1))
    ]
    runners = prepare_all(manifest, place, plans, {"voc": toy.data}, LocalRuntime(), ["3", "5"], print, probe=False)
    lines = []
    launch.launch(manifest, "toy", plans, runners, launch.Local(["3", "5"], 1), False, lines.append)
    assert sorted(file.read_text() for file in toy.workspace.glob("steps/second-*/work/gpu")) == ["3", "5"]
    assert [line.partition(": ")[2] for line in lines if "score" in line and "started" in line] == ["started"] * 2


def test_too_little_disk_stops_it_before_any_step(toy):
    toy.pipeline["disk_gb"] = 10**9
    toy.project.manifest()
    assert "this campaign needs about" in toy.cli("reproduce", status=1)
    assert not (toy.workspace / "steps").exists()
