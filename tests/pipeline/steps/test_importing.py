"""`run --from`: outputs that were made elsewhere."""

import os
import subprocess

import numpy as np
import pytest
import torch
from PIL import Image

from hfpl_patch import Project, Request, UserError
from hfpl_patch.pipeline.steps import importing, portable
from hfpl_patch.report import groups
from tests.photos import make_maps_then_masks
from tests.toy import statuses

UPPER_HALF = np.repeat(np.float32([1, 0]), 12).reshape(1, 4, 6)


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.fixture
def theirs(toy):
    """Two CAMs as IRN saves them."""
    make_maps_then_masks(toy, 2)
    (toy.folder / "theirs").mkdir()
    for name in ("p0", "p1"):
        np.save(toy.folder / f"theirs/{name}.npy", {"keys": torch.tensor([0]), "high_res": UPPER_HALF})
    return toy.folder / "theirs"


def test_given_cams_are_used_marked_and_part_of_the_identity(toy, theirs):
    run = toy.run(start_from={"cams": theirs})
    assert [step.name for step in run.steps] == ["import-cams", "score-cams", "label", "score-final"]
    assert (run.scores.J, run.start_from) == (50, {"cams": str(theirs)})
    assert statuses(toy.run(start_from={"cams": theirs})) == ["cached"] * 4
    np.save(theirs / "p1.npy", {"keys": torch.tensor([0]), "high_res": np.zeros((1, 4, 6), "f4")})
    again = toy.run(start_from={"cams": theirs})
    assert (statuses(again), again.scores.J) == (["done"] * 4, 25)
    assert [group.title for group in groups.collect(run.workspace, None)] == ["toy x, voc, from given cams (theirs)"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "lacks 1 of 2 files: p1.npy"),
        ({0: np.ones((5, 6))}, "is 5 x 6 pixels, but its image is 4 x 6"),
        ({3: np.ones((4, 6))}, r"has maps for the classes \[3\]"),
        ({0: np.full((4, 6), np.nan)}, "NaN"),
        ("trap", "only arrays are allowed"),
    ],
)
def test_given_cams_are_verified_like_our_own(toy, theirs, content, message):
    (theirs / "p1.npy").unlink()
    if content:
        np.save(theirs / "p1.npy", {0: Trap(toy.folder / "sprung")} if content == "trap" else content)
    with pytest.raises(UserError, match=message):
        toy.run(start_from={"cams": theirs})
    assert not (toy.folder / "sprung").exists()


def test_the_ground_truth_is_no_pseudo_label(toy):
    with pytest.raises(UserError, match="are the ground truth"):
        toy.run(start_from={"labels": toy.data / "SegmentationClass"})
    shifted = toy.folder / "shifted"
    shifted.mkdir()
    for name in "ab":
        Image.new("L", (6, 4), 7).save(shifted / f"{name}.png")
    with pytest.raises(UserError, match="must number the classes as this dataset does"):
        toy.run(start_from={"labels": shifted})


def test_only_the_tensors_of_a_checkpoint_reach_the_scripts(tmp_path):
    torch.save({"model": {"module.w": torch.ones(2)}, "args": Trap(tmp_path / "sprung")}, tmp_path / "theirs.pth")
    importing._copy_tensors(tmp_path / "theirs.pth", tmp_path / "ours.pth")
    assert str(torch.load(tmp_path / "ours.pth", weights_only=False)) == str({"model": {"w": torch.ones(2)}})
    assert not (tmp_path / "sprung").exists()


@pytest.mark.slow
def test_the_papers_numpy_reads_what_we_write(tmp_path, paper_python):
    portable.save(tmp_path / "a.npy", {3: np.arange(6, dtype="f4").reshape(2, 3).T})
    code = (
        "import numpy, sys; maps = numpy.load(sys.argv[1], allow_pickle=True).item(); maps[3] *= 2; print(maps[3][0])"
    )
    assert subprocess.check_output([paper_python, "-c", code, tmp_path / "a.npy"], text=True) == "[0. 6.]\n"


NETWORK = b"""
import torch
def Net(classes):
    return torch.nn.Linear(2, classes)
"""


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"net": {"unrelated": torch.ones(3)}}, "2 of 2 tensors are missing or have another shape, such as weight"),
        ({"net": torch.nn.Linear(2, 81).state_dict()}, "2 of 2 tensors are missing or have another shape"),
        (torch.nn.Linear(2, 21).state_dict(), "the scripts expect them under the key 'net'"),
    ],
    ids=["foreign", "other classes", "unwrapped"],
)
@pytest.mark.slow
def test_a_checkpoint_that_does_not_fit_is_refused_before_any_other_step(toy, content, message):
    toy.project.commit("toy", {"network.py": NETWORK})
    fit = {"network": "network:Net", "arguments": {"classes": "{classes}"}, "wrapper": "net"}
    train = {"name": "train", "repository": "toy", "run": "-c pass", "loads_into": {"helper": fit}}
    toy.steps.insert(1, train | {"outputs": {"helper": {"kind": "checkpoint", "path": "helper.pth"}}})
    toy.steps[2]["run"] += " {input:helper}"
    torch.save(content, toy.folder / "theirs.pth")
    with pytest.raises(UserError, match=message):
        toy.run(start_from={"helper": toy.folder / "theirs.pth"})
    assert not list(toy.workspace.glob("steps/first-*"))
    torch.save({"net": torch.nn.Linear(2, 21).state_dict()}, toy.folder / "theirs.pth")
    run = toy.run(start_from={"helper": toy.folder / "theirs.pth"})
    assert [step.name for step in run.steps] == ["import-helper", "check-helper", "first", "second", "score-final"]


def test_every_checkpoint_that_the_papers_baselines_can_start_from_is_checked():
    project = Project()
    manifest = project.manifest
    for name, baseline in manifest.baselines.items():
        for pipeline in (pipeline for pipeline in baseline.pipelines if not pipeline.laptop):
            outputs = {key: output for step in manifest.steps(pipeline) for key, output in step.outputs.items()}
            for key in (key for key, output in outputs.items() if output.kind == "checkpoint"):
                request = Request(name, pipeline.dataset, pipeline.backbone, start_from={key: "theirs.pth"})
                names = [step.name for step in project.plan(request).steps if not step.is_weights]
                assert names[:2] == [f"import-{key}", f"check-{key}"]
