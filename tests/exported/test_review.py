"""photos.csv, doubt, and what repeated calls of `predict` leave in one folder."""

import csv
import json
import shutil

import numpy as np
import pytest
from PIL import Image

from hfpl_patch import UserError, WorkspaceWarning, predict
from hfpl_patch.exported import doubt, signing
from hfpl_patch.exported.review import table
from tests.support import snapshot

DESCRIPTION = {"version": 1, "run": "", "class_names": ["background", "bright"], "smoke": False, "longest_side": 80}


@pytest.fixture
def model(network, tmp_path):
    shutil.copy(network, tmp_path)
    (tmp_path / "model.json").write_text(json.dumps(DESCRIPTION))
    return tmp_path


def save(path, sure=0, barely=0):
    """A black photo of 80 x 80, with so many columns that are surely bright, and barely."""
    path.parent.mkdir(exist_ok=True)
    pixels = np.zeros((80, 80), np.uint8)
    pixels[:, :sure], pixels[:, sure : sure + barely] = 255, 140
    Image.fromarray(pixels).save(path)
    return path


def rows(folder):
    with (folder / "photos.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["photo"]: row for row in csv.DictReader(file)}


@pytest.mark.parametrize("options", [{}, {"multi_scale": True}, {"tile": True, "size": 72, "formats": "voc"}], ids=str)
def test_the_table_has_each_photos_classes_areas_and_doubt(model, options):
    save(model / "in/10.png", sure=30, barely=10)
    save(model / "in/9.png")
    predict(model, model / "in", model / "out", **options)
    empty, half = rows(model / "out").values()
    assert list(empty.values())[:8] == ["9.png", "masks/9.png", "80", "80", "", "0.0000", "0", "0"]
    assert (half["classes"], half["area"], half["area of bright"]) == ("bright", "0.5", "0.5")
    # The second tile begins at column 8.
    assert float(half["doubt"]) == pytest.approx(20 / 72 if "tile" in options else 10 / 40, abs=1e-4)


def test_later_calls_add_to_the_review_also_after_a_move_or_an_interruption(model):
    def interrupt(done, total):
        raise KeyboardInterrupt

    predict(model, [save(model / "in/a.png", 8), save(model / "in/gone.png")], model / "first")
    out = (model / "first").rename(model / "out")
    (out / "masks/gone.png").unlink()
    (out / "review/mine.txt").write_text("not ours")
    with pytest.raises(KeyboardInterrupt):
        predict(model, save(model / "in/b.png", 16), out, advance=interrupt)
    assert {name: row["area"] for name, row in rows(out).items()} == {"a.png": "0.1", "b.png": "0.2"}
    for name in ("review.html", "photos.csv"):
        (out / name).unlink()
    predict(model, save(model / "in/a.png", 40), out, overwrite=True)
    assert {name: row["area"] for name, row in rows(out).items()} == {"a.png": "0.5", "b.png": "0.2"}
    assert ('"b.png"' in (out / "review.html").read_text("utf-8"), (out / "review/mine.txt").exists()) == (True, True)


def test_another_photo_of_the_same_name_does_not_replace_the_first(model):
    predict(model, save(model / "monday/1.png", 8), model / "out")
    predict(model, (model / "monday").rename(model / "moved"), model / "out")
    before = snapshot(model / "out")
    with pytest.raises(UserError, match=r"other photos under the same names: 1\.png"):
        predict(model, save(model / "tuesday/1.png", 16), model / "out")
    assert snapshot(model / "out") == before
    (model / "out/masks/1.png").unlink()
    predict(model, model / "tuesday", model / "out")
    assert rows(model / "out")["1.png"]["area"] == "0.2"


@pytest.mark.parametrize("name", ["review.html", "photos.csv", "review", "review/mine.jpg"])
def test_a_file_of_the_users_is_refused_before_any_work(model, name):
    (model / "out" / name).parent.mkdir(parents=True)
    (model / "out" / name).write_text("mine")
    with pytest.raises(UserError, match=r"is not a \w+ that `predict` wrote|did not write, such as mine"):
        predict(model, save(model / "in/a.png"), model / "out")
    assert snapshot(model / "out") == {name: b"mine"}


def test_a_table_with_the_users_notes_stays(model):
    predict(model, save(model / "in/a.png"), model / "out")
    with (model / "out/photos.csv").open("a") as file:
        file.write("my note")
    with pytest.warns(WorkspaceWarning, match=r"Your version is now photos-edited-1\.csv"):
        predict(model, save(model / "in/b.png"), model / "out")
    assert (model / "out/photos-edited-1.csv").read_text("utf-8").endswith("my note")
    assert list(rows(model / "out")) == ["a.png", "b.png"]


def test_files_are_still_ours_after_a_full_disk(tmp_path, monkeypatch):
    def full(path, content):
        raise OSError("No space left on device")

    signing.replace_files({tmp_path / "a": b"old"}, tmp_path / "signs")
    with monkeypatch.context() as patch:
        patch.setattr(signing, "write_atomic", full)
        with pytest.raises(OSError, match="No space"):
            signing.replace_files({tmp_path / "a": b"new"}, tmp_path / "signs")
    signing.replace_files({tmp_path / "a": b"newer"}, tmp_path / "signs")
    assert (tmp_path / "a").read_bytes() == b"newer"


def test_a_spreadsheet_takes_no_name_for_a_formula_a_number_or_a_date():
    formulas = ["=1+1.jpg", "+a", "-a", "@a", " =a", "'a"]
    for name in [*formulas, "007", "1e5", "3-4", "5%", "SEPT2", "1 May", "true", "#N/A"]:
        assert table.as_cell(name) == f"'{name}"
    for name in ["007.jpg", "2007_000032.jpg", "may", "grade 2", "a-b", 'a "b", c', "#1.png", "猫; dog", ""]:
        assert table.as_cell(name) == name
    assert table.as_cell("a;=1+1") == "a;'=1+1"


def test_without_a_background_the_close_calls_are_between_classes():
    scores = np.zeros((3, 4, 20), np.float32)
    scores[0], scores[1], scores[2, :, :4] = -np.inf, 5, 5.5
    tally = doubt.Tally(of_probabilities=False)
    tally.add(scores)
    assert tally.doubt == 0.2


def test_a_pseudo_label_is_in_doubt_where_its_cam_is_near_the_level_or_says_otherwise():
    def columns(*values):
        return np.tile(np.repeat(values, 2), (2, 1))

    cam = columns(0, 0, 0, 0.3, 0.35, 1, 1, 1).astype(np.float32)
    mask = columns(0, 0, 0, 0, 3, 3, 3, 3).astype(np.uint8)
    assert doubt.of_pseudo_label(mask, {3: cam}) == doubt.of_pseudo_label(mask, {0: 1 - cam, 3: cam}) == 2 / 5
    assert doubt.of_pseudo_label(mask, {3: cam.round()}) == 1 / 4
    assert doubt.of_pseudo_label(mask[:, ::-1], {3: cam}) == doubt.of_pseudo_label(mask, {2: cam}) == 1
    assert doubt.of_pseudo_label(mask * 0, {}) == doubt.of_pseudo_label(mask * 0 + 3, {3: cam}) == 0
