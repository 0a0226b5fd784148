import json
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from hfpl_patch.assets.dataset import read_ids
from hfpl_patch.errors import UserError
from hfpl_patch.scoring import metrics
from hfpl_patch.scoring.evaluate import evaluate
from tests.support import cli

TRUTH = np.zeros((8, 8), np.uint8)
TRUTH[2:6, 2:6] = 3


@pytest.fixture
def folders(tmp_path):
    for name in ("predicted", "true"):
        (tmp_path / name).mkdir()
        Image.fromarray(TRUTH).save(tmp_path / name / "a.png")
    return tmp_path / "predicted", tmp_path / "true"


def test_matches_the_authors_scores(shared):
    data = shared / "data" / "voc-274"
    expected = json.loads((shared / "reference" / "scores_voc274.json").read_text())
    scores = json.loads(cli("eval", data / "predictions", data / "VOC2012/SegmentationClass", "--json").stdout)
    assert (scores["J"], scores["F"]) == pytest.approx((expected["J"], expected["F"]), abs=1e-3)
    assert scores["J_per_class"] == pytest.approx(expected["iou_per_class"], abs=1e-3)
    assert scores["F_per_class"] == pytest.approx(expected["f_per_foreground_class"], abs=1e-3)


@given(arrays(np.uint8, (2, 7, 9), elements=st.integers(0, 3)))
def test_scores_are_symmetric(masks):
    a, b = masks
    forth, back = (
        metrics.summary(metrics.confusion(x, y, 4), metrics.contour_counts(x, y, 4)) for x, y in ((a, b), (b, a))
    )
    assert (forth["J"], forth["F"]) == pytest.approx((back["J"], back["F"]))


def test_void_is_ignored_and_absent_classes_are_left_out():
    truth, prediction = np.array([[0, 1, 1, 255]], np.uint8), np.array([[0, 1, 0, 2]], np.uint8)
    assert metrics.iou(metrics.confusion(prediction, truth, 3)) == [50, 50, None]


def test_cams_are_scored_at_their_best_threshold(folders):
    np.save(folders[0] / "a.npy", {2: np.where(TRUTH, 0.5, 0.3).astype(np.float32)})
    scores = evaluate(*folders, ["a"], 21, "cams", [0.1, 0.3, 0.5])
    assert (scores["threshold"], scores["J"], scores["F"]) == (0.3, 100, 100)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "lacks 1 of 1 files: a.png"),
        (lambda path: path.write_bytes(path.read_bytes()[:45]), "a.png is not a readable mask"),
        (lambda path: Image.fromarray(TRUTH[1:]).save(path), "a.png is 7 x 8 pixels, but its image is 8 x 8"),
        (lambda path: Image.fromarray(TRUTH * 7).save(path), "a.png holds class id 21"),
        (lambda path: Image.fromarray(TRUTH).convert("RGB").save(path), "a.png has colour mode RGB"),
    ],
)
def test_a_bad_prediction_is_an_error_not_a_lower_score(folders, spoil, message):
    spoil(folders[0] / "a.png")
    with pytest.raises(UserError, match=message):
        evaluate(*folders, ["a"], 21)


def test_a_cam_file_cannot_run_code(folders):
    class Folder:
        def __reduce__(self):
            return os.mkdir, (str(folders[0] / "made"),)

    np.save(folders[0] / "a.npy", {0: Folder()})
    with pytest.raises(UserError, match="only arrays are allowed"):
        evaluate(*folders, ["a"], 21, "cams", [0.1])
    assert not (folders[0] / "made").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_lists_as_people_save_them(tmp_path, encoding):
    (tmp_path / "list").write_bytes('007\r\n\r\n b.jpg \n"d.1",x\n/JPEGImages/c.jpg /masks/c.png'.encode(encoding))
    assert read_ids(tmp_path / "list") == ["007", "b", "d.1", "c"]
