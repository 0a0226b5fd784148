"""Whole pipelines on the real upstream scripts."""

import json
import os
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from hfpl_patch.readers.lists import read_ids
from tests.support import cli, require_local_packages, snapshot, thorough

pytestmark = pytest.mark.slow
TEST_IMAGE = "2008_000006"
# In CI, every step also runs on simulated GPUs. Spatial-BCE with res38 runs in Docker in test_real_runs.py.
PIPELINES = [
    ("seam", "voc", "res38", "docker"),
    thorough("seam", "voc", "res38", "local"),
    thorough("seam", "coco", "res38", "local"),
    thorough("sipe", "voc", "res38", "local"),
    thorough("sipe", "voc", "res101", "docker"),
    thorough("pmm", "voc", "res38", "docker"),
    thorough("mctformer", "voc", "res38", "local"),
    thorough("spatial-bce", "voc", "res101", "local"),
]


@pytest.mark.parametrize(("baseline", "dataset", "backbone", "runtime"), PIPELINES)
def test_smoke_run(request, upstream, shared, tmp_path, baseline, dataset, backbone, runtime):
    request.getfixturevalue("image") if runtime == "docker" else require_local_packages(upstream, baseline)
    data = tmp_path / "my dätä"
    shutil.copytree(shared / "data" / {"voc": "voc-6", "coco": "coco-40"}[dataset], data, copy_function=shutil.copyfile)
    for photo in data.rglob("*.jpg"):
        if dataset == "coco":
            Image.open(photo).convert("L").save(photo)
    if dataset == "voc":
        photos = data / "VOCdevkit/VOC2012/JPEGImages"
        shutil.copy(photos / "2007_000033.jpg", photos / f"{TEST_IMAGE}.jpg")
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
    if dataset == "voc":
        exported = json.loads(cli(*arguments, "--json", "--export-test", tmp_path / "test.tgz").stdout)
        assert {step["name"] for step in exported["steps"] if step["status"] == "done"} <= {"make-logits", "predict"}
        with tarfile.open(tmp_path / "test.tgz") as archive:
            assert archive.getnames() == [f"results/VOC2012/Segmentation/comp6_test_cls/{TEST_IMAGE}.png"]
            mask = Image.open(archive.extractfile(archive.getnames()[0]))
            assert (mask.mode, mask.height, mask.getpalette()[45:48]) == ("P", 72, [192, 128, 128])
    else:
        labels = np.load(f"{run['steps'][1]['folder']}/work/voc12/cls_labels.npy", allow_pickle=True).item()
        ids = read_ids(Path(run["steps"][1]["folder"]) / "work/lists/train_aug-pairs.txt")
        assert not labels[ids[0]].any()
        assert any(labels[name][20:].any() for name in ids)
    assert not any(name.endswith(".pyc") for _, _, names in os.walk(workspace / "repos") for name in names)
    shutil.rmtree(workspace)  # several GB
