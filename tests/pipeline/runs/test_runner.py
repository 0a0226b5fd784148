"""The runner with real processes, on a two-step pipeline whose scripts misbehave on request."""

import numpy as np
import pytest
import torch
from PIL import Image

from hfpl_patch.core.errors import UserError, WorkspaceWarning
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.checks.preflight import prepare
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.runs import describing
from hfpl_patch.pipeline.steps import checkpoints
from hfpl_patch.runtimes.local import LocalRuntime
from tests.support import Project

SCRIPT = b"""
import sys
from PIL import Image
fault = sys.argv[2]
if fault == "crash":
    sys.exit("the reason")
for name in open(sys.argv[1]).read().split()[fault == "skip":]:
    Image.new("L", (5 if fault == "size" else 6, 4), 1).save(f"out/{name}.png")
"""


@pytest.fixture
def run(tmp_path):
    project = Project(tmp_path)
    np.save(tmp_path / "labels.npy", {name: np.eye(20)[0] for name in "ab"})
    project.commit("toy", {"go.py": SCRIPT, "ids": b"a\nb\n", "labels.npy": (tmp_path / "labels.npy").read_bytes()})
    for folder, suffix in (("JPEGImages", "jpg"), ("SegmentationClass", "png")):
        (tmp_path / "my dätä" / folder).mkdir(parents=True)
        for name in "ab":
            Image.new("L", (6, 4), 1).save(tmp_path / "my dätä" / folder / f"{name}.{suffix}")
    step = {"name": "go", "repository": "toy", "run": "{repo:go.py} {ids:val} {fault}"}
    step["outputs"] = {"masks": {"kind": "masks", "path": "out", "split": "val"}}
    score = {"name": "score-final", "score": {"of": "masks", "split": "val"}}
    splits = dict.fromkeys(["train_aug", "train", "val"], "ids")
    project.content |= {
        "lists": {"toy": {"repository": "toy", "splits": splits, "labels": "labels.npy"}},
        "stages": {"toy": {"settings": {"fault": {"value": "no", "source": "assumed"}}, "steps": [step, score]}},
        "baselines": {
            "toy": {
                "title": "Toy",
                "pipelines": [{"dataset": "voc", "backbone": "x", "lists": "toy", "stages": ["toy"]}],
            }
        },
    }

    def run(batch=None, seed=1, **overrides):
        step["batch"] = batch
        manifest = project.manifest()
        plan = make_plan(manifest, Request("toy", seed=seed, overrides=overrides), "cpu")
        runner = prepare(manifest, Workspace(tmp_path / "w: s"), plan, tmp_path / "my dätä", LocalRuntime(), [], print)
        for planned in plan.steps:
            runner.run(planned, print, print)
        return describing.describe(plan, runner)

    return run


def statuses(result):
    return [step["status"] for step in result["steps"]]


def test_finished_steps_are_skipped_until_something_changes(run, tmp_path):
    first = run()
    assert (statuses(first), first["scores"]["J"]) == (["done", "done"], 100)
    assert statuses(run()) == ["cached", "cached"]
    assert statuses(run(seed=2)) == ["done", "done"]
    assert statuses(run(fault="$(x) {seed}")) == ["done", "done"]
    for output in tmp_path.glob("w: s/steps/*/work/out/a.png"):
        output.unlink()
    with pytest.warns(WorkspaceWarning, match="is now in .*damaged"):
        assert statuses(run()) == ["done", "done"]
    (tmp_path / "w: s/repos/toy/go.py").write_bytes(SCRIPT + b"# mine\n")
    assert statuses(run()) == ["done", "done"]
    Image.new("L", (6, 4), 2).save(tmp_path / "my dätä/SegmentationClass/a.png")
    assert run()["scores"]["J"] == 25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fault": "crash"}, r"step go failed: exit status 1\.\n  the reason\nLog: .*log\.txt"),
        ({"fault": "skip"}, "lacks 1 of 2 files: a.png"),
        ({"fault": "size"}, "is 4 x 5 pixels, but its image is 4 x 6"),
        ({"batch": "2"}, "made no training step"),
        ({"batch": "3"}, "batch size 3 but only 2 images"),
    ],
)
def test_a_step_that_did_not_do_its_work_fails_every_time(run, options, message):
    for _ in range(2):
        with pytest.raises(UserError, match=message):
            run(**options)


def test_checkpoints_must_be_whole_and_finite(tmp_path):
    path = tmp_path / "weights.pth"
    state = {"a": torch.ones(3), "count": torch.tensor(-1), "b": torch.ones(2)}
    torch.save({"net": state}, path)
    checkpoints.verify(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(UserError, match="not a whole checkpoint"):
        checkpoints.verify(path)
    torch.save(state | {"c": torch.tensor([0, torch.nan])}, path)
    with pytest.raises(UserError, match="NaN"):
        checkpoints.verify(path)


@pytest.mark.parametrize("kind", [torch.float64, torch.float32, torch.float16, torch.bfloat16])
@pytest.mark.parametrize("bad", ["nan", "-inf"])
def test_checkpoints_of_every_precision_are_checked(tmp_path, kind, bad):
    torch.save({"a": torch.tensor([torch.finfo(kind).max, -1], dtype=kind)}, tmp_path / "c")
    checkpoints.verify(tmp_path / "c")
    torch.save({"a": torch.ones(2, dtype=kind), "b": torch.tensor([1, float(bad)], dtype=kind)}, tmp_path / "c")
    with pytest.raises(UserError, match="NaN or infinite"):
        checkpoints.verify(tmp_path / "c")
