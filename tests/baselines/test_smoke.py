"""Whole pipelines on the real upstream scripts."""

import json
import os
import shutil

import pytest

from tests.support import cli, require_local_packages, snapshot

pytestmark = pytest.mark.slow
PIPELINES = [
    ("seam", "voc", "res38", "docker"),
    ("seam", "voc", "res38", "local"),
]


@pytest.mark.parametrize(("baseline", "dataset", "backbone", "runtime"), PIPELINES)
def test_smoke_run(request, upstream, shared, tmp_path, baseline, dataset, backbone, runtime):
    request.getfixturevalue("image") if runtime == "docker" else require_local_packages(upstream, baseline)
    data = tmp_path / "my dätä"
    shutil.copytree(shared / "data" / {"voc": "voc-6", "coco": "coco-40"}[dataset], data)
    before = snapshot(data)
    workspace = tmp_path / "work space"
    arguments = ["run", baseline, "--dataset", dataset, "--backbone", backbone, "--data", data, "--smoke"]
    arguments += ["--runtime", runtime, "--workspace", workspace]
    result = cli(*arguments, "--json")
    run = json.loads(result.stdout)
    assert {step["status"] for step in run["steps"]} == {"done"}
    assert [s["name"] for s in run["steps"] if "scores" in s] == ["score-cams", "score-pseudo-labels", "score-final"]
    assert run["scores"]["smoke"]
    assert run["scores"]["J&F"] == pytest.approx((run["scores"]["J"] + run["scores"]["F"]) / 2)
    assert "hfpl step 0: ISL " in result.stderr
    assert snapshot(data) == before
    assert "SMOKE SCORES" in (again := cli(*arguments)).stdout
    assert again.stderr.count(": cached") == len(run["steps"])
    assert not any(name.endswith(".pyc") for _, _, names in os.walk(workspace / "repos") for name in names)
    shutil.rmtree(workspace)  # several GB
