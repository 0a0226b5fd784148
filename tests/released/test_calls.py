"""Programs that were written against an earlier release keep working, under the names that it had."""

import dataclasses
import functools
import importlib
import inspect
import json
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from hfpl_patch import Request, Run
from hfpl_patch.released.table import PLACES
from tests.support import ROOT

# They take the arguments of both releases, which no signature can show. The tests below call them.
TWO_FORMS = {"Dataset", "Node", "Campaign", "Work", "Plan"}


def misfit(module, name, parameters):
    """Why a call of the released form would fail today, if it would."""
    try:
        value = functools.reduce(getattr, name.split("."), importlib.import_module(module))
    except (ImportError, AttributeError) as error:
        return str(error)
    if parameters is None or name in TWO_FORMS:
        return None
    named = [each for each in parameters if each[1] in ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")]
    in_order = [each[0] for each in named if each[1] != "KEYWORD_ONLY"]
    signature = inspect.signature(value)
    try:
        signature.bind(**{each[0]: None for each in named})
        signature.bind(**{each[0]: None for each in named if each[2]})
    except TypeError as error:
        return str(error)
    is_command = module.startswith("hfpl_patch.cli.") and in_order[:1] in (["context"], ["predictions"])
    today = list(signature.parameters)[: len(in_order)]
    if today != in_order and not is_command and name != "size":  # Typer calls by keyword; `size` takes both names
        return f"its parameters were {in_order}, and are {today}"
    return None


def test_every_name_and_signature(release):
    command = [sys.executable, Path(__file__).with_name("names.py")]
    modules = json.loads(subprocess.check_output(command, cwd=release, env=os.environ | {"PYTHONPATH": str(release)}))
    assert sum(map(len, modules.values())) > 300
    for module in modules:
        importlib.import_module(module)
    found = {f"{module}.{name}": misfit(module, name, it) for module in modules for name, it in modules[module].items()}
    assert {name: reason for name, reason in found.items() if reason} == {}


def test_a_dataset_is_made_from_its_number_of_classes_or_their_names(tmp_path):
    from hfpl_patch.assets.dataset import Dataset

    from hfpl_patch.datasets import dataset

    rest = {"images": tmp_path, "masks": tmp_path, "splits": {}, "labels": {}}
    made = [Dataset(classes=21, **rest), Dataset(21, *rest.values()), Dataset(("background", "cat"), **rest)]
    assert [each.classes for each in made] == [21, 21, 2]
    assert made[0] == made[1] == dataclasses.replace(made[0])
    assert (made[0].class_names[15], isinstance(dataset.Dataset((), **rest), Dataset)) == ("person", True)


def test_the_records_of_runs_are_dictionaries_and_objects(toy):
    from hfpl_patch.pipeline import record, store

    plan = toy.api().plan(Request("toy"))
    run = record.describe(plan)
    assert (isinstance(run, dict), isinstance(run, Run)) == (True, True)
    assert json.loads(json.dumps(run)) == {**run} == run.to_json()
    assert (run.get("scores"), run["steps"][0]["name"], run.steps[0].name) == (None, "first", "first")
    assert (record.is_finished(run), record.request(run).baseline) == (False, "toy")
    run["seed"] = 7
    path = record.save(toy.workspace / "runs", run)
    assert (json.loads(Path(path).read_text())["seed"], path.suffix, path.seed) == (7, ".json", 7)
    done = toy.run()
    assert [(record.is_finished(each), each["name"]) for each in record.read_all(done.workspace.runs)] == [
        (True, done.name),
        (False, path.stem),
    ]
    identity = store.read(done.steps[0].folder)["identity"] | {"seed": 2}
    assert store.why_not_finished(toy.workspace / "steps/first-000000000000", "first", identity) == "its seed changed"


def test_a_campaign_of_the_first_release(toy):
    from hfpl_patch.pipeline.plan import Plan

    from hfpl_patch.campaign import graph, launch, ledger, summary, tables, work

    project = toy.api()
    entries = tables.entries(project.manifest, "toy", tables.Selection())
    plans = [project.plan(entry.request) for entry in entries]
    plans = [Plan(plan.request, plan.pipeline, plan.settings, plan.steps) for plan in plans]
    preview = summary.preview(project.manifest, project.workspace, "toy", entries, plans, {})
    assert (len(preview["runs"]), preview["steps"]["distinct"]) == (4, 10)
    node = graph.Node(plans[0].steps[1], ["first-0"], plans[0].steps[1].spec.resources, 2.5)
    assert (node.inputs, node.disk.total) == (["first-0"], 2.5)
    todo = work.Work(project.manifest, project.workspace, graph.build(plans), [], [], set())
    assert work.Work.load(todo.save("mine")).workspace == project.workspace
    campaign = ledger.Campaign("mine", "toy", "slurm", 1, {"first-0": []}, [], "host", 1)
    with (
        mock.patch("hfpl_patch.campaign.cluster.queue", side_effect=[{"first-0": None}, {}]) as queue,
        mock.patch("time.sleep"),
    ):
        launch.wait(launch.Launched(todo, campaign, submitted=1, kept=0))
    assert queue.call_count == 2
    assert importlib.import_module("hfpl_patch.campaign.slurm.cluster").queue is not queue


def test_a_run_of_the_first_release(toy, capsys):
    from hfpl_patch.cli.execution import execute
    from hfpl_patch.pipeline.preflight import prepare

    from hfpl_patch.runtimes.local import LocalRuntime
    from hfpl_patch.upstream.apply import undone

    project = toy.api()
    plan = project.plan(Request("toy"))
    runner = prepare(project.manifest, project.workspace, plan, toy.data, LocalRuntime(), [], print)
    assert execute(plan, runner, as_json=True)["scores"]["J"] == 100
    assert json.loads(capsys.readouterr().out)["scores"]["J"] == 100
    checkout, state = runner.checkouts["toy"], mock.Mock(commit=project.manifest.repositories["toy"].commit)
    state.files = ["go.py", "hfpl/__init__.py"]
    assert undone(checkout, state) == ["go.py"]


def test_nothing_of_ours_goes_through_an_old_name():
    paths = {old: ROOT / "hfpl_patch" / old.replace(".", "/") for old in PLACES}
    gone = [old for old, path in paths.items() if not (path.with_suffix(".py").exists() or any(path.glob("*.py")))]
    code = """
import json, pkgutil, sys, hfpl_patch
for module in pkgutil.walk_packages(hfpl_patch.__path__, "hfpl_patch."):
    if not {"__main__", "adapters", "compat", "hooks", "losses"} & set(module.name.split(".")):
        __import__(module.name)
print(json.dumps(list(sys.modules)))
"""
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT))
    assert "hfpl_patch.pipeline.runs.runner" in loaded
    assert [old for old in gone if f"hfpl_patch.{old}" in loaded] == []


@pytest.mark.parametrize("name", ["hfpl_patch.pipeline.nothing", "hfpl_patch.assets.nothing"])
def test_a_name_that_never_was_is_still_an_error(name):
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module(name)
