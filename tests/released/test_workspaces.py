"""What earlier releases stored must stay usable. These tests run their code."""

import json
import os
import pickle
import shutil
import subprocess
import sys

import pytest
import torch

from hfpl_patch import Machine, Project, Request, Selection
from hfpl_patch.pipeline.checks.preflight import prepare
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.runtimes.image import Image
from hfpl_patch.runtimes.local import LocalRuntime
from tests.support import ROOT, cli, require_local_packages
from tests.toy import statuses

pytestmark = pytest.mark.slow

# Stores a record for every step of every bundled pipeline, as that release's runner would after running it.
PRETEND_TO_RUN = """
import pickle, sys
from pathlib import Path
from hfpl_patch.manifest import load
from hfpl_patch.pipeline import preflight, record, store
from hfpl_patch.pipeline.plan import make_plan
from hfpl_patch.pipeline.runner import Result
from hfpl_patch.pipeline.settings import Request
from hfpl_patch.runtimes.local import LocalRuntime
from hfpl_patch.workspace import Workspace

preflight._too_few_images = lambda *_: []
if hasattr(preflight, "capacity"):  # release 0.2
    preflight.capacity.too_few_images = lambda *_: []
workspace, manifest = Workspace(Path(sys.argv[1])), load()
for fields, data in pickle.load(sys.stdin.buffer):
    plan = make_plan(manifest, Request(**fields), "cuda")
    (runner,) = preflight.prepare_all(
        manifest, workspace, [plan], {fields["dataset"]: data}, LocalRuntime(), ["0"], print, probe=False
    )
    for step in plan.steps:
        if hasattr(runner, "_locate"):  # release 0.1
            folder, identity = runner._locate(step)
            store.write(folder, {"name": step.name, "attempt": folder.name, "identity": identity})
        else:
            folder, identity = runner.folder_of(step), runner.identity(step)
            store.write(folder, store.StepRecord(name=step.name, attempt=folder.name, identity=identity))
        runner.results[step.name] = Result(folder, store.read(folder), False)
    record.save(workspace.runs, record.describe(plan, runner))
"""


def in_release(folder, *arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, **options)
    assert result.returncode == 0, result.stderr.decode()[-4000:]
    return result.stdout


@pytest.fixture
def old_toy(toy, release):
    """The toy, whose command line runs an earlier release until `package` is set back. It starts from a weight file."""
    toy.package = release
    toy.project.content["weights"] = {"start": {"file": "start.json", "about": "a list", "source": "nowhere"}}
    toy.steps[0]["run"] += " {weights:start}"
    toy.project.manifest()
    (toy.workspace / "weights").mkdir(parents=True)
    (toy.workspace / "weights/start.json").write_text("[]")
    return toy


def test_finished_and_half_finished_runs_go_on_under_their_names(old_toy):
    old_toy.cli("run")
    old_toy.fault.write_text("crash")
    old_toy.cli("run", "--seed", "2", status=1)
    old_toy.fault.unlink()
    names = [run.name for run in old_toy.api().runs()]
    assert statuses(old_toy.run()) == ["cached"] * 4
    assert statuses(old_toy.run(seed=2)) == ["cached", "cached", "done", "done"]
    assert not any("repeats" in note for note in old_toy.notes)
    assert [(run.name, run.is_finished) for run in old_toy.api().runs()] == [(name, True) for name in names]
    old_toy.api().report()
    assert (
        "| toy x, voc | both | J | 2 | 100.00 | 0.00 | 100.00 |  |  |  |"
        in (old_toy.workspace / "report/tables.md").read_text()
    )


def test_a_run_with_edits_and_a_stray_file_is_kept_until_they_change(old_toy):
    old_toy.cli("apply", "toy")
    script = old_toy.checkout / "go.py"
    script.write_text("import mine\n" + script.read_text())
    (old_toy.checkout / "mine.py").write_text("a = 1\n")
    (old_toy.checkout / "notes.py").touch()
    old_toy.cli("run")
    assert statuses(old_toy.run()) == ["cached"] * 4
    (old_toy.checkout / "mine.py").write_text("a = 2\n")
    assert statuses(old_toy.run()) == ["done"] * 4
    assert "mine.py changed" in old_toy.notes[0]


def test_a_campaign_and_its_cleaned_steps_stay_finished(old_toy):
    old_toy.cli("reproduce", "--seeds", "1")
    old_toy.cli("clean", "--yes")
    old_toy.package = ROOT
    preview = old_toy.api().preview("toy", Selection(seeds=1), machine=Machine(runtime="local", gpus="none"))
    assert preview.steps.remaining == 0
    assert "finished  2/2" in old_toy.cli("status")
    assert ": started" not in old_toy.cli("reproduce", "--seeds", "1")
    assert statuses(old_toy.run(losses="none", seed=2))[1:] == ["done"] * 3  # before 0.3, the weights were cleaned too
    assert statuses(old_toy.run(losses="none")) == ["cached"] * 4


def test_runs_stay_finished_although_an_earlier_release_made_their_input_again(old_toy):
    old_toy.cli("run")
    old_toy.cli("clean", "--yes")
    old_toy.cli("run", "--set", "guess=2")
    old_toy.cli("clean", "--yes")
    for overrides in ({}, {"guess": 2}, {}):
        assert statuses(old_toy.run(overrides=overrides)) == ["cached"] * 4
    assert statuses(old_toy.run(overrides={"guess": 3}))[1:] == ["done"] * 3
    assert [statuses(old_toy.run(overrides=overrides)) for overrides in ({}, {"guess": 2})] == [["cached"] * 4] * 2


@pytest.mark.parametrize("release", ["0.2"], indirect=True)  # 0.1 left nothing that tells which file it had read
def test_runs_stay_finished_although_an_earlier_release_was_stopped_in_making_their_weights_again(old_toy):
    old_toy.cli("run")
    old_toy.cli("clean", "--yes")
    (record,) = old_toy.workspace.glob("steps/weights-*/step.json")
    record.unlink()  # as its first deed
    assert statuses(old_toy.run()) == ["cached"] * 4


def test_a_record_without_a_split_is_one_of_the_validation_split(toy):
    file = toy.run(losses="none").record
    file.write_text(json.dumps({key: value for key, value in json.loads(file.read_text()).items() if key != "split"}))
    assert [run.split for run in toy.api().runs()] == ["val"]


def test_the_images_keep_their_tags():
    """They are part of every step's identity, so a change here makes users repeat GPU-weeks."""
    assert Image().tag == "hfpl-patch:modern-4e87ace078d4"
    assert Image(stack="paper").tag == "hfpl-patch:paper-2d527f76e10f"


@pytest.mark.filterwarnings("ignore:.*is not the published file")
def test_every_step_of_every_real_pipeline_is_recognised(release, upstream, shared, tmp_path, monkeypatch):
    for baseline in upstream.baselines:
        require_local_packages(upstream, baseline)
    project = Project(tmp_path, upstream)
    in_release(release, "-m", "hfpl_patch", "apply", "all", "--workspace", tmp_path)
    (tmp_path / "repos/spatial-bce/datasets/voc12_init.npy").open("ab").close()
    project.workspace.weights.mkdir()
    for weights in upstream.weights.values():
        (project.workspace.weights / weights.file).write_text(weights.about)
    data = {"voc": shared / "data/voc-6", "coco": shared / "data/coco-40"}
    requests = [
        {"baseline": name, "dataset": pipeline.dataset, "backbone": pipeline.backbone, "losses": losses, **size}
        for name, baseline in upstream.baselines.items()
        for pipeline in baseline.pipelines
        if pipeline.dataset in data and not baseline.gives_way
        for losses, size in (("none", {"smoke": True}), ("both", {"smoke": pipeline.dataset == "coco", "subset": True}))
    ]
    given = pickle.dumps([(request, data[request["dataset"]]) for request in requests])
    in_release(release, "-c", PRETEND_TO_RUN, tmp_path, input=given)

    monkeypatch.setattr("hfpl_patch.pipeline.planning.capacity.too_few_images", lambda *_: [])
    monkeypatch.setattr("hfpl_patch.pipeline.checks.preflight.check_gpus", lambda *_: None)
    for request in requests:
        plan = make_plan(upstream, Request(**request), "cuda")
        runner = prepare(upstream, project.workspace, plan, data[request["dataset"]], LocalRuntime(), ["0"], print)
        runner.recall(plan.steps)
        assert list(runner.results) == [step.name for step in plan.steps], request


@pytest.mark.thorough
@pytest.mark.parametrize("baseline", ["seam", "sipe", "pmm", "mctformer", "spatial-bce"])
def test_a_smoke_run_gives_the_scores_and_the_weights_of_the_first_release(
    first_release, upstream, shared, tmp_path, baseline
):
    """In shards, too."""
    require_local_packages(upstream, baseline)
    arguments = ["run", baseline, "--data", shared / "data/voc-6", "--smoke", "--runtime", "local", "--json"]
    old = json.loads(in_release(first_release, "-m", "hfpl_patch", *arguments, "--workspace", tmp_path / "old"))
    new = json.loads(cli(*arguments, "--shards", "2", "--workspace", tmp_path / "new").stdout)
    scored = [
        (before["scores"], after["scores"])
        for before, after in zip(old["steps"], new["steps"], strict=True)
        if before.get("scores")
    ]
    assert len(scored) >= 3
    for before, after in scored:
        assert {key: after[key] for key in before} == before  # later releases add keys, such as F_mid
    trained = [
        (before["outputs"][name], after["outputs"][name])
        for before, after in zip(old["steps"], new["steps"], strict=True)
        for name in before["outputs"].keys() & {"classifier", "final"}
    ]
    assert len(trained) >= 2
    for files in trained:
        states = [torch.load(file) for file in files]
        before, after = (state.get("net") or state.get("model") or state.get("state_dict") or state for state in states)
        assert all(torch.equal(before[key], after[key]) for key in before)
    upgraded = json.loads(cli(*arguments, "--workspace", tmp_path / "old").stdout)
    assert {step["status"] for step in upgraded["steps"]} == {"cached"}
    shutil.rmtree(tmp_path)
