"""`lite` on EfficientNet, from a folder of photos through `export` to `predict`."""

import csv
import json
import os
import shutil
import zipfile

import numpy as np
import pytest
import torch
from PIL import Image

import hfpl_patch
from hfpl_patch import Project, Request, UserError
from hfpl_patch.exported import exporting, pseudo_labels
from hfpl_patch.readers.palette import PALETTE
from tests import own_photos
from tests.own_photos import photo, save
from tests.support import cli, snapshot

SMALL = {"size": 64, "epochs": 4}
one_worker = pytest.mark.xdist_group("lite")


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A run on six small photos and a large, turned one, and its exported folder."""
    folder = tmp_path_factory.mktemp("lite")
    data, tags = own_photos.as_folders(folder / "data"), Image.Exif()
    tags[0x0112] = 6
    save(photo(9, (1500, 1000)), data / "hot dog/a.jpg", exif=tags)
    save(photo(8), data / os.fsdecode(b"cat/caf\xe9.jpg"))  # a name from an old Windows
    before, project = snapshot(data), Project(folder / "workspace")
    run = project.run(Request("lite", "custom", "efficientnet", overrides=SMALL), data=data)
    project.export("latest", folder / "model", formats=["voc"])
    assert snapshot(data) == before
    return folder, run


@one_worker
@pytest.mark.slow
def test_without_masks_a_run_ends_in_pseudo_labels_under_the_users_names(trained):
    folder, run = trained
    assert (run.is_finished, run.scores, run.environment["runtime"]) == (True, None, "local")
    labels = folder / "model/pseudo-labels"
    assert {p.with_suffix(".jpg").relative_to(labels).as_posix() for p in labels.rglob("*.png")} == set(
        snapshot(folder / "data")
    )
    large = Image.open(labels / "hot dog/a.png")
    assert (large.mode, large.size, large.getpalette()[:9]) == ("P", (1000, 1500), PALETTE[:3].ravel().tolist())
    assert set(np.unique(large)) - {0} == {2}
    assert not np.any(Image.open(labels / "background/d.png"))
    assert (folder / "model/classes.txt").read_text("utf-8") == "background\ncat\nhot dog\nÆble\n"
    assert run.repositories["lite"].commit in (folder / "model/README.md").read_text("utf-8")


@one_worker
def test_the_export_lists_each_pseudo_label_for_review(trained):
    model = trained[0] / "model"
    rows = {row["photo"]: row for row in csv.DictReader((model / "photos.csv").read_text("utf-8-sig").splitlines())}
    large, mask = rows["hot dog/a.jpg"], np.asarray(Image.open(model / "pseudo-labels/hot dog/a.png"))
    assert (large["classes"], float(large["area"])) == ("hot dog", pytest.approx(np.mean(mask == 2), abs=1e-5))
    assert (float(large["doubt"]) > 0, float(rows["background/d.jpg"]["doubt"])) == (True, 0)
    assert len(rows) == len(list(model.glob("review/*.jpg"))) == len(snapshot(trained[0] / "data"))


@one_worker
def test_a_review_does_without_the_photos_and_the_cams_and_says_so(trained, tmp_path):
    """As for a run on VOC that has not been scored, and whose CAMs are gone."""
    run, notes = trained[1], []
    steps = [step.model_copy(update={"shown": None, "outputs": {"cams": tmp_path}}) for step in run.steps]
    bare = run.model_copy(update={"custom": None, "dataset": "voc", "steps": steps})
    pseudo_labels.write(bare, run.output("pseudo-labels"), tmp_path, notes.append)
    rows = list(csv.DictReader((tmp_path / "photos.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["doubt"], (tmp_path / row["mask"]).is_file()) for row in rows] == [("", True)] * 8
    assert ("without their photos" in str(notes[0]), "8 pseudo-labels get no doubt" in str(notes[1])) == (True, True)


@one_worker
def test_a_format_pairs_the_pseudo_labels_with_the_users_own_photos_or_says_that_it_cannot(trained):
    folder, run = trained
    voc, own, labels = folder / "model/voc", folder / "data/hot dog/a.jpg", folder / "model/pseudo-labels"
    assert len(list(voc.glob("JPEGImages/*.jpg"))) == len(snapshot(folder / "data"))
    assert np.array_equal(Image.open(voc / "SegmentationClass/hot_dog_a.png"), Image.open(labels / "hot dog/a.png"))
    assert Image.open(voc / "JPEGImages/hot_dog_a.jpg").size == (1000, 1500)
    content, notes = own.read_bytes(), []
    assert own in [entry.photo for entry in exporting._entries(run, run.output("pseudo-labels"), labels, notes.append)]
    own.write_bytes(content + b"edited")
    entries = exporting._entries(run, run.output("pseudo-labels"), labels, notes.append)
    own.write_bytes(content)
    assert own not in [entry.photo for entry in entries]
    assert ["small copies stand in" in str(note) for note in notes] == [True]


@one_worker
def test_predict_needs_only_the_folder_and_gives_the_runs_own_masks(trained, tmp_path):
    folder, run = trained
    shutil.copytree(folder / "model", tmp_path / "model", ignore=shutil.ignore_patterns("*.pth"))
    photos = run.step("score-final").shown.images
    cli("predict", tmp_path / "model", photos, "--output", tmp_path / "out", HFPL_WORKSPACE=str(tmp_path / "none"))
    assert sorted(os.listdir(tmp_path)) == ["model", "out"]
    scores = json.loads(cli("eval", tmp_path / "out/masks", run.output("predictions"), "--json").stdout)
    assert (scores["images"], scores["class_names"][1], scores["J"] > 98) == (8, "cat", True)


@one_worker
def test_predict_keeps_names_and_sizes_and_goes_on_after_a_bad_photo(trained, tmp_path):
    for name, size in {"a.jpg": (30, 20), "a.png": (2000, 100), "deep/a.webp": (90, 120)}.items():
        save(photo(1, size), tmp_path / "in" / name)
    (tmp_path / "in/bad.jpg").write_text("no photo")
    with pytest.raises(UserError, match=r"bad\.jpg is not a readable photo[\s\S]*The other 3 photos"):
        hfpl_patch.predict(trained[0] / "model", tmp_path / "in", tmp_path / "out")
    for stem, size in {"a.jpg": (30, 20), "a.png": (2000, 100), "deep/a": (90, 120)}.items():
        assert Image.open(tmp_path / f"out/masks/{stem}.png").size == size
        assert Image.open(tmp_path / f"out/overlays/{stem}.jpg").size == size


@one_worker
def test_nothing_of_the_users_is_overwritten(trained, tmp_path):
    folder, run = trained
    truth = save(photo(1), tmp_path / "masks/a.png").read_bytes()
    with pytest.raises(UserError, match="holds files that `predict` did not write"):
        hfpl_patch.predict(folder / "model", folder / "data/cat", tmp_path)
    with pytest.raises(UserError, match="is not an empty folder"):
        Project(folder / "workspace").export(run, tmp_path)
    assert snapshot(tmp_path) == {"masks/a.png": truth}
    with pytest.raises(UserError, match=r"has no model\.json"):
        hfpl_patch.predict(tmp_path, folder / "data/cat", tmp_path / "out")


@one_worker
def test_the_report_shows_pictures_without_masks(trained):
    page = Project(trained[0] / "workspace").report().read_text()
    assert ("Nothing was scored" in page, page.count("data:image/jpeg")) == (True, 2)


@pytest.mark.slow
def test_a_finished_weights_step_that_holds_no_zip_is_kept_and_read(tmp_path):
    """Release 0.2 handed on the published file as it is, which torch 2.16 refuses."""
    data, project = own_photos.as_folders(tmp_path / "data"), Project(tmp_path / "workspace")
    first = project.run(Request("lite", "custom", "efficientnet", overrides={"size": 32}, until="extract"), data=data)
    (file,) = first.steps[0].outputs.values()
    assert zipfile.is_zipfile(file)
    torch.save(torch.load(file), file, _use_new_zipfile_serialization=False)
    second = project.run(Request("lite", "custom", "efficientnet", overrides={"size": 48}, until="extract"), data=data)
    assert ([step.status for step in second.steps], zipfile.is_zipfile(file)) == (["cached", "done"], False)


@pytest.mark.slow
def test_masks_that_come_later_are_scored_without_training_again(tmp_path):
    data, project = own_photos.as_table(tmp_path / "data"), Project(tmp_path / "workspace")
    first = project.run(Request("lite", "custom", "efficientnet", overrides=SMALL), data=data)
    save(Image.fromarray(own_photos.mask(["cat"], own_photos.CLASSES)), data / "masks/a.png")
    second = project.run(Request("lite", "custom", "efficientnet", overrides=SMALL), data=data)
    assert [step.status for step in second.steps[:4]] == ["cached"] * 4
    assert (second.scores.images, second.custom.held_out) == (1, False)
    given = Request(
        "lite", "custom", "efficientnet", start_from={"classifier": first.output("classifier")}, until="make-cams"
    )
    assert (
        snapshot(project.run(given, data=data).output("pseudo-labels")).keys()
        == snapshot(first.output("pseudo-labels")).keys()
    )


@pytest.mark.slow
def test_reproduce_compares_the_variants_on_own_photos(tmp_path):
    options = ["--losses", "none", "--losses", "both", "--seeds", 1, "--set", "size=64", "--set", "epochs=4", "--json"]
    data = own_photos.as_voc(tmp_path / "data")
    summary = json.loads(
        cli(
            "reproduce", "lite", "--backbone", "efficientnet", "--data", data, *options, "--workspace", tmp_path / "w"
        ).stdout
    )
    assert [(run["status"], run["scores"]["J"] > 0) for run in summary["runs"]] == [("finished", True)] * 2
    assert "lite efficientnet, custom" in (tmp_path / "w/report/tables.csv").read_text()


def test_all_seeds_share_the_features_and_nothing_after_them(tmp_path):
    plans = [
        Project(tmp_path).plan(Request("lite", "custom", "efficientnet", seed=seed, until="make-cams"))
        for seed in (1, 2)
    ]
    steps = zip(*(plan.steps for plan in plans), strict=True)
    assert [one.name for one, other in steps if one.definition != other.definition] == ["train-cam", "make-cams"]


@pytest.mark.slow
@pytest.mark.thorough
def test_the_pets_as_the_manual_walks_through_them(shared, tmp_path):
    pets, where = shared / "data/pets", {"HFPL_WORKSPACE": str(tmp_path / "w"), "DOCKER_HOST": "unix:///none"}
    assert (
        "hfpl-patch export lite-" in cli("run", "lite", "--dataset", "custom", "--data", pets / "train", **where).stdout
    )
    cli("export", "latest", tmp_path / "model", **where)
    cli("predict", tmp_path / "model", pets / "test/images", "--output", tmp_path / "out")
    assert json.loads(cli("eval", tmp_path / "out/masks", pets / "test/masks", "--json").stdout)["J"] > 95
