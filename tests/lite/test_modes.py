"""The modes of `lite`, on generated photos of the kind that each is for."""

import json

import numpy as np
import pytest
import torch
from PIL import Image

import hfpl_patch
from hfpl_patch import Project, Request, UserError
from hfpl_patch.pipeline.events import Output
from hfpl_patch.pipeline.records.file_names import LOG
from tests import scenes
from tests.support import cli


def request(mode, losses="both", until=None, **settings):
    return Request("lite", "custom", "efficientnet", losses=losses, until=until, overrides={"mode": mode, **settings})


def test_a_mode_has_only_the_settings_that_it_uses(tmp_path):
    project = Project(tmp_path)
    settings = {mode: set(project.plan(request(mode)).settings) for mode in scenes.CLASSES}
    assert settings["objects"] - settings["spots"] == {"outlines", "colour", "peak"}
    assert settings["spots"] - settings["regions"] == {"threshold"}
    with pytest.raises(UserError, match="--set threshold would change nothing: no step uses it with mode=regions"):
        project.plan(request("regions", threshold=0.3))


def test_spots_without_photos_of_nothing_are_refused_before_any_step(tmp_path):
    with pytest.raises(UserError, match="train-cam with mode=spots learns from photos that show none of the classes"):
        Project(tmp_path / "w").run(request("spots"), data=scenes.write(tmp_path / "data", "regions", 4))
    assert not list(tmp_path.glob("w/steps/*"))


@pytest.mark.parametrize(
    ("mode", "advice"), [("spots", "2 of the 8"), ("regions", "it needs negative examples, which have no class")]
)
def test_data_check_says_which_modes_the_labels_allow(tmp_path, mode, advice):
    data = scenes.write(tmp_path / "data", mode, 8)
    assert advice in cli("data", "check", "custom", "--data", data, "--workspace", tmp_path / "w").stdout


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "least"), [("spots", 50), ("regions", 80)])
def test_a_mode_learns_several_classes_in_a_photo_and_its_export_gives_the_same_masks(tmp_path, mode, least):
    """For spots, predicting nothing gives J 33."""
    data, project = scenes.write(tmp_path / "data", mode, 24), Project(tmp_path / "w")
    run = project.run(request(mode, size=128, epochs=10), data=data)
    assert least < run.scores.J
    assert all(entry.isl > 0 and entry.fsl != 0 for entry in run.step("train-cam").losses)
    hfpl_patch.predict(project.export(run, tmp_path / "model"), data / "images", tmp_path / "out")
    found = json.loads(cli("eval", tmp_path / "out/masks", data / "masks", "--json").stdout)
    assert abs(found["J"] - run.scores.J) < 1
    classes = [set(np.unique(Image.open(file)).tolist()) for file in sorted(tmp_path.glob("out/masks/*.png"))]
    if mode == "spots":
        assert classes[:4] == [{0}, {0, 1}, {0, 2}, {0, 1, 2}]
    else:
        assert set.union(*classes) == {1, 2, 3}


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.parametrize("mode", ["spots", "regions"])
def test_a_training_that_was_stopped_ends_with_the_same_weights(tmp_path, monkeypatch, mode):
    """At the smallest size, too."""
    monkeypatch.setenv("HFPL_SAVE_SECONDS", "0")
    data, project = scenes.write(tmp_path / "data", mode, 8), Project(tmp_path / "w")
    asked = request(mode, until="train-cam", size=32, epochs=6, warm_up=1)

    def stop(event):
        if isinstance(event, Output) and b"[3/6]" in event.chunk:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        project.run(asked, data=data, on_event=stop)
    resumed, whole = project.run(asked, data=data), Project(tmp_path / "other").run(asked, data=data)
    assert "resuming after epoch" in (resumed.step("train-cam").folder / LOG).read_text()
    first, second = (torch.load(run.output("classifier")) for run in (resumed, whole))
    assert [key for key in first if not torch.equal(first[key], second[key])] == []
