"""The real upstream scripts on a custom dataset, from the photos to an exported network's masks."""

import json
import os
import shutil

import numpy as np
import pytest
import torch
from PIL import Image

from tests import own_photos
from tests.support import cli, require_local_packages, snapshot

pytestmark = [pytest.mark.slow, pytest.mark.thorough]
HEADS = {
    "seam": lambda state: len(state["fc8.weight"]) - 1,
    "sipe": lambda state: len(state["net"]["classifier.weight"]),
    "pmm": lambda state: len(state["fc8.weight"]) - 1,
    "mctformer": lambda state: len(state["model"]["head.weight"]),
    "spatial-bce": lambda state: len(state["temperature"]),
}
# Each baseline with one class, or with more than VOC's. tests/learning has a few, and every final network.
CASES = [
    ("sipe", "res101", 30, "docker"),
    ("pmm", "res38", 1, "local"),
    ("mctformer", "res38", 30, "local"),
    ("spatial-bce", "res101", 1, "local"),
]
OTHER_COUNTS = [("seam", 1), ("seam", 30), ("sipe", 1), ("pmm", 30), ("mctformer", 1), ("spatial-bce", 30)]


def smoke(baseline, data, workspace, *options):
    arguments = ["--dataset", "custom", "--data", data, "--smoke", "--workspace", workspace, "--json", *options]
    return json.loads(cli("run", baseline, *arguments).stdout)


def output(run, name):
    return next(step["outputs"][name] for step in reversed(run["steps"]) if name in step["outputs"])


@pytest.mark.parametrize(("baseline", "backbone", "classes", "runtime"), CASES)
def test_from_photos_to_masks(request, upstream, shared, tmp_path, baseline, backbone, classes, runtime):
    request.getfixturevalue("image") if runtime == "docker" else require_local_packages(upstream, baseline)
    data, workspace, model = own_photos.pets(shared, tmp_path / "pets", classes), tmp_path / "w", tmp_path / "model"
    before = snapshot(data)
    run = smoke(baseline, data, workspace, "--backbone", backbone, "--runtime", runtime)
    assert (run["scores"], snapshot(data)) == (None, before)
    cli("export", "latest", model, "--workspace", workspace)  # which holds the ONNX file against the original
    shutil.rmtree(workspace)  # several GB
    assert HEADS[baseline](torch.load(model / "classifier.pth")) == classes
    nothing = np.array(Image.open(model / "pseudo-labels/background/0.png"))
    assert (nothing.shape, nothing.any()) == ((200, 640), False)
    photo = min((shared / "data/pets/test/images").iterdir())
    cli("predict", model, photo, "--output", tmp_path / "out", "--multi-scale", "--crf")
    assert Image.open(tmp_path / "out/masks" / f"{photo.stem}.png").size == Image.open(photo).size
    shutil.rmtree(model)


@pytest.mark.parametrize(("baseline", "classes"), OTHER_COUNTS)
def test_other_numbers_of_classes(upstream, shared, tmp_path, baseline, classes):
    require_local_packages(upstream, baseline)
    data = own_photos.pets(shared, tmp_path / "pets", classes)
    run = smoke(baseline, data, tmp_path / "w", "--runtime", "local", "--until", "score-pseudo-labels")
    assert HEADS[baseline](torch.load(output(run, "classifier"))) == classes
    shutil.rmtree(tmp_path)


@pytest.mark.parametrize("baseline", ["seam", "mctformer"])
def test_given_cams_lead_to_the_same_crf_scores(upstream, shared, tmp_path, baseline):
    require_local_packages(upstream, baseline)
    data, workspace = own_photos.pets(shared, tmp_path / "pets", 2), tmp_path / "w"
    own = smoke(baseline, data, workspace, "--runtime", "local", "--until", "make-cams")
    given = f"cams={output(own, 'cams')}"
    run = smoke(baseline, data, workspace, "--runtime", "local", "--from", given, "--until", "make-crf")
    assert [step["name"] for step in run["steps"]] == ["import-cams", "score-cams", "make-crf"]
    for name in ("crf-low", "crf-high"):
        for file in os.listdir(output(own, name)):
            theirs, ours = (np.load(f"{output(r, name)}/{file}", allow_pickle=True).item() for r in (own, run))
            assert list(theirs) == list(ours)
            # MCTformer's photo has been through its normalisation and back, so it is off by a grey level.
            assert all(
                np.abs(theirs[key] - ours[key]).mean() < (0.02 if baseline == "mctformer" else 1e-6) for key in ours
            )
    shutil.rmtree(tmp_path)
