"""`lite` on DINOv2 with its real weights: the three modes, the stored features, corrections, and the default."""

import json
import shutil

import numpy as np
import pytest
import torch
from PIL import Image

import hfpl_patch
from hfpl_patch import Project, Request, UserError
from hfpl_patch.manifest import load
from hfpl_patch.pipeline.events import Note, Output
from hfpl_patch.pipeline.records.file_names import LOG
from tests import own_photos, scenes
from tests.support import cli, thorough

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dinov2")]
SMALL = {"size": 112, "epochs": 4, "warm_up": 2}


@pytest.fixture(scope="module")
def weights(hub):
    return hub(load().weights["dinov2-small"].source)


@pytest.fixture(scope="module")
def trained(weights, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dinov2")
    data, project = scenes.write(folder / "data", "objects", 15), Project(folder / "w")
    return project, data, project.run(Request("lite", "custom", overrides=SMALL), data=data)


def agreement(first, second):
    return json.loads(cli("eval", first, second, "--json").stdout)["J"]


def test_it_is_the_default_and_its_export_gives_the_same_masks(trained, tmp_path):
    project, data, run = trained
    assert (run.backbone, run.scores.J > 80, run.initial_weights["dinov2-small"].origin) == (
        "dinov2",
        True,
        "published",
    )
    hfpl_patch.predict(project.export(run, tmp_path / "model"), data / "images", tmp_path / "out")
    assert abs(agreement(tmp_path / "out/masks", data / "masks") - run.scores.J) < 0.5
    assert "relative to its true area" in (tmp_path / "model/README.md").read_text("utf-8")
    assert json.loads((tmp_path / "model/model.json").read_text())["photo_sides"] == [scenes.SIDE] * 3


def test_an_edit_to_the_network_stops_the_export_of_an_earlier_run(trained, tmp_path):
    project, _, run = trained
    script = project.workspace.repos / "lite/dino_network.py"
    text = script.read_text()
    script.write_text(text.replace("NEVER = -30.0", "NEVER = 30.0"))
    try:
        with pytest.raises(UserError, match=r"no longer that of lite-.*dino_network\.py changed"):
            project.export(run, tmp_path / "model")
    finally:
        script.write_text(text)


def test_further_photos_are_the_only_ones_to_be_extracted(trained, tmp_path):
    project, _, first = trained
    data = scenes.write(tmp_path / "more", "objects", 17)
    second = project.run(Request("lite", "custom", overrides=SMALL, until="extract"), data=data)
    known, files = ({file.stat().st_ino for file in run.output("features").iterdir()} for run in (first, second))
    assert (len(files), len(files - known)) == (17, 2)


def test_corrections_are_learnt_exported_as_they_are_and_not_scored(trained, tmp_path):
    """The user wants a margin around each object. One photo has only two strokes."""
    project, data, plain = trained
    fixed = project.export(plain, tmp_path / "first") / "pseudo-labels"
    wanted = {}
    for name in ("01", "02", "04", "05"):
        truth = torch.tensor(np.array(Image.open(data / f"masks/{name}.png")))[None].float()
        wanted[name] = torch.max_pool2d(truth, 21, 1, 10)[0].byte().numpy()
    strokes = np.full_like(wanted["05"], 255)
    strokes[94:98] = wanted["05"][94:98]
    for name, mask in (wanted | {"05": strokes}).items():
        Image.fromarray(mask).save(fixed / f"{name}.png")
    run = project.run(Request("lite", "custom", overrides=SMALL, corrections=tmp_path / "first"), data=data)
    assert [step.name for step in run.steps if step.status == "done" and step.command] == [
        "learn-corrections",
        "predict",
    ]
    assert [step.scores.images for step in run.steps if step.scores] == [11] * 3
    assert all(
        now > 1.15 * then
        for now, then in zip(run.scores.area_per_class[1:], plain.scores.area_per_class[1:], strict=True)
    )
    model = project.export(run, tmp_path / "second")
    assert np.array_equal(Image.open(model / "pseudo-labels/01.png"), wanted["01"])
    filled = np.asarray(Image.open(model / "pseudo-labels/05.png"))
    assert (np.array_equal(filled[94:98], strokes[94:98]), np.mean(filled == wanted["05"]) > 0.9) == (True, True)
    found = hfpl_patch.Model(model)(Image.open(data / "images/07.jpg"))
    assert np.count_nonzero(found) > 1.15 * np.count_nonzero(Image.open(data / "masks/07.png"))
    assert "4 corrected masks" in project.report().with_name("tables.csv").read_text()


@pytest.mark.parametrize(("mode", "least"), [("spots", 45), thorough("regions", 70)])
def test_the_other_modes_learn_and_export(weights, tmp_path, mode, least):
    data, project = scenes.write(tmp_path / "data", mode, 16), Project(tmp_path / "w")
    (tmp_path / "fixed").mkdir()
    shutil.copy(data / "masks/03.png", tmp_path / "fixed")
    settings = SMALL | {"mode": mode, "size": 168}
    run = project.run(Request("lite", "custom", overrides=settings, corrections=tmp_path / "fixed"), data=data)
    assert least < run.scores.J
    assert all(entry.isl > 0 and entry.fsl != 0 for entry in run.step("train-cam").losses)
    shown = run.step("score-final").shown
    hfpl_patch.predict(project.export(run, tmp_path / "model"), shown.images, tmp_path / "out")
    assert agreement(tmp_path / "out/masks", shown.predictions) > 97


@pytest.mark.parametrize("mode", ["objects", thorough("spots")])
def test_a_training_that_was_stopped_ends_with_the_same_weights(weights, tmp_path, monkeypatch, mode):
    monkeypatch.setenv("HFPL_SAVE_SECONDS", "0")
    data, project = scenes.write(tmp_path / "data", mode, 6), Project(tmp_path / "w")
    asked = Request(
        "lite", "custom", until="train-cam", overrides={"mode": mode, "size": 56, "epochs": 20, "warm_up": 1}
    )

    def stop(event):
        if isinstance(event, Output) and b"[3/20]" in event.chunk:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        project.run(asked, data=data, on_event=stop)
    resumed = project.run(asked, data=data)
    first = torch.load(resumed.output("classifier"))
    assert "resuming after epoch" in (resumed.step("train-cam").folder / LOG).read_text()
    resumed.output("classifier").unlink()
    second = torch.load(project.run(asked, data=data).output("classifier"))
    assert [key for key in first if not torch.equal(first[key], second[key])] == []


def test_without_a_network_it_falls_back_and_that_run_then_keeps_its_backbone(weights, tmp_path):
    data, notes = own_photos.as_folders(tmp_path / "data"), []
    command = ["run", "lite", "--data", data, "--set", "size=32", "--until", "extract", "--workspace", tmp_path / "w"]
    offline = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path / "empty")}
    assert "--weights dinov2-small=" in cli(*command, "--backbone", "dinov2", status=1, **offline).stderr
    assert "Using the backbone efficientnet, which needs no download" in cli(*command, **offline).stderr
    asked = Request("lite", "custom", overrides={"size": 32}, until="extract")
    run = Project(tmp_path / "w").run(asked, data=data, on_event=notes.append)
    assert (run.backbone, {step.status for step in run.steps}) == ("efficientnet", {"cached"})
    assert any("Keeping the backbone efficientnet" in note.text for note in notes if isinstance(note, Note))
    own = json.loads(cli(*command, "--weights", f"dinov2-small={weights}", "--json", **offline).stdout)
    assert own["backbone"] == "dinov2"
