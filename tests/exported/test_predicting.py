"""`predict` with a network that needs no training: tiles, large photos, what it leaves out, an edited model.json."""

import json
import shutil
import subprocess
import sys

import cv2
import numpy as np
import pytest
from PIL import Image

from hfpl_patch import UserError, predict
from hfpl_patch.core.errors import WorkspaceWarning
from hfpl_patch.exported import tiling
from hfpl_patch.pictures import drawing
from hfpl_patch.readers import photos
from hfpl_patch.readers.pixels import open_within_limit

DESCRIPTION = {"version": 1, "run": "", "class_names": ["background", "bright"], "smoke": False, "longest_side": 80}
SPECKLES = np.random.default_rng(0).integers(0, 2, (150, 333), np.uint8)


@pytest.fixture
def model(network, tmp_path):
    (tmp_path / "in").mkdir()
    Image.fromarray(SPECKLES * 255).save(tmp_path / "in/a.png")
    shutil.copy(network, tmp_path)
    (tmp_path / "model.json").write_text(json.dumps(DESCRIPTION))
    return tmp_path


def test_tiles_keep_what_shrinking_loses_and_the_datasets_hold_it(model):
    Image.fromarray(SPECKLES[:9] * 255).save(model / "in/strip.png")
    shrunk = predict(model, model / "in/a.png", model / "out").masks[model / "in/a.png"]
    assert np.mean(np.asarray(Image.open(shrunk)) == SPECKLES) < 0.7
    result = predict(model, model / "in", model / "out", tile=True, formats=["voc", "coco"])
    assert result.datasets == {"voc": model / "out/voc", "coco": model / "out/coco"}
    for folder in ("masks", "voc/SegmentationClass"):
        assert np.array_equal(Image.open(model / "out" / folder / "a.png"), SPECKLES)
        assert np.array_equal(Image.open(model / "out" / folder / "strip.png"), SPECKLES[:9])


@pytest.mark.parametrize("sum_bytes", [1, tiling.SUM_BYTES], ids=["in strips", "whole"])
def test_a_network_that_errs_at_its_edges_leaves_no_seams(monkeypatch, sum_bytes):
    def scores(tile):
        """Like a convolution, it takes all beyond the edge for black."""
        blurred = cv2.blur(tile[..., 0].astype(np.float32), (7, 7), borderType=cv2.BORDER_CONSTANT)
        return np.stack([np.full_like(blurred, 200), blurred])

    monkeypatch.setattr(tiling, "SUM_BYTES", sum_bytes)
    pixels = np.full((290, 410, 3), 210, np.uint8)
    pixels[100:170, 55:300] = 0
    whole = scores(pixels).argmax(0)
    assert np.array_equal(tiling.segment(Image.fromarray(pixels), scores, classes=2, side=100), whole)
    monkeypatch.setattr(tiling, "_fading", lambda length: np.ones(length, np.float32))
    assert np.mean(tiling.segment(Image.fromarray(pixels), scores, classes=2, side=100) != whole) > 0.05


def test_working_in_bands_changes_no_pixel(monkeypatch):
    maps = dict(enumerate(np.random.default_rng(0).random((3, 7, 9), np.float32)))
    expected = np.stack([cv2.resize(values, (90, 61)) for values in maps.values()]).argmax(0).astype(np.uint8)
    photo = Image.fromarray(SPECKLES[:61, :90] * 99).convert("RGB")
    whole = drawing.overlay(photo, expected)
    for module in (photos, drawing):
        monkeypatch.setattr(module, "BAND", 400)
    assert np.array_equal(photos.strongest(maps, (61, 90)), expected)
    assert drawing.overlay(photo, expected).tobytes() == whole.tobytes() != photo.tobytes()


def test_no_picture_or_page_is_passed_over_without_a_word(model):
    page = Image.new("RGB", (80, 80))
    page.save(model / "in/scan.tif", save_all=True, append_images=[page])
    (model / "in/masks").mkdir()
    page.save(model / "in/masks/b.png")
    for name in ("raw.CR2", "IMG_1.HEIC", "notes.txt"):
        (model / "in" / name).write_text("no photo")
    with pytest.warns(WorkspaceWarning) as caught, pytest.raises(UserError, match=r"IMG_1\.HEIC[\s\S]*other 2 photos"):
        predict(model, model / "in", model / "out", formats="yolo")
    said = " ".join(str(warning.message) for warning in caught)
    assert [name in said for name in ("raw.CR2", "masks/b.png", "scan.tif", "notes")] == [True, True, True, False]
    assert sorted(path.stem for path in (model / "out/yolo/images/train").iterdir()) == ["a", "scan"]


@pytest.mark.parametrize(
    "change",
    [
        {"class_names": ["background", "a", "b"]},
        {"class_names": ["a", "a"]},
        {"class_names": ["background", "a\nb"]},
        {"longest_side": 0},
        {"longest_side": 10**6},
        {"fitted_to": [0, 500]},
        {"scales": [100]},
        {"scales": []},
        {"merge": "median"},
    ],
    ids=str,
)
def test_an_edited_description_is_checked_before_anything_is_written(model, change):
    (model / "model.json").write_text(json.dumps(DESCRIPTION | change))
    with pytest.raises(UserError, match=rf"model\.json.*{next(iter(change))}"):
        predict(model, model / "in", model / "out")
    assert not (model / "out").exists()


def test_a_wrong_format_or_a_foreign_dataset_is_refused_before_any_work(model):
    with pytest.raises(UserError, match="Did you mean 'yolo'"):
        predict(model, model / "in", model / "out", formats=["yolov8"])
    shutil.copytree(model / "in", model / "out/coco")
    with pytest.raises(UserError, match=r"did not write, such as a\.png"):
        predict(model, model / "in", model / "out", formats=["coco"])
    assert not (model / "out/masks").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on the address space")
@pytest.mark.parametrize("options", [[], ["--tile", "--size", "500", "--format", "coco"]], ids=["shrunk", "tiles"])
def test_two_photos_of_108_megapixels_need_under_2_gb(model, options):
    photo = Image.new("L", (12000, 9000))
    photo.paste(255, (1000, 1000, 11000, 8000))
    photo.convert("RGB").save(model / "a.jpg")
    shutil.copy(model / "a.jpg", model / "b.jpg")
    command = ["predict", model, model / "a.jpg", model / "b.jpg", "--output", model / "out", *options]
    limited = ["sh", "-c", 'ulimit -v 2000000 && exec "$@"', "sh", sys.executable, "-m", "hfpl_patch"]
    done = subprocess.run([*limited, *command], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with open_within_limit(model / "out/masks/b.png") as mask:
        assert mask.histogram()[1] == pytest.approx(10000 * 7000, rel=0.01)
