import json
import os

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from hfpl_patch.core.errors import UserError
from hfpl_patch.readers.lists import read_ids
from hfpl_patch.readers.palette import PALETTE
from hfpl_patch.readers.step_files import read_mask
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
    # The authors' script passes the truth as the prediction and the reverse, which F cannot tell.
    assert [[b, a, d, c] for a, b, c, d in scores["contour_counts"]] == expected["contour_counts"]


@given(arrays(np.uint8, (2, 7, 9), elements=st.integers(0, 3)).filter(lambda masks: masks.min((1, 2)).max() == 0))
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
        (lambda path: Image.new("RGB", (8, 8), (1, 2, 3)).save(path), "a.png has colours that are neither"),
        (lambda path: Image.new("1", (12000, 12000)).save(path), "a.png is 12000 x 12000; the limit is"),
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


def test_every_way_to_save_a_mask_reads_the_same(tmp_path):
    mask = TRUTH.copy()
    mask[0], mask[1] = 255, 7
    grey, coloured, indexed, own = (
        Image.fromarray(mask),
        Image.fromarray(PALETTE[mask]),
        *(Image.fromarray(mask) for _ in "ab"),
    )
    indexed.putpalette(PALETTE.tobytes())
    own.putpalette([(7 * value + 1) % 256 for value in range(768)])
    wide = Image.fromarray(mask.astype(np.uint16))
    for image in (
        grey,
        grey.convert("RGB"),
        wide,
        indexed,
        own,
        coloured,
        coloured.convert("RGBA"),
        coloured.quantize(),
    ):
        image.save(tmp_path / "a.png")
        assert read_mask(tmp_path / "a.png", 21).tolist() == mask.tolist()


CAM = np.where(TRUTH, 0.9, 0.2).astype(np.float32)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ({2: CAM}, "cams"),
        ({np.int64(2): CAM.astype(np.float16)}, "cams"),
        ({0: 1 - CAM, 3: CAM}, "scores"),
        ({"keys": np.array([0, 3]), "IS_CAM": np.stack([0 * CAM + 0.5, CAM])}, "scores"),
        ({"keys": np.array([2]), "high_res": CAM[None], "cam": torch.ones(1, 2, 2)}, "cams"),
    ],
)
def test_each_baselines_format_is_recognised(folders, content, kind):
    (folders[0] / "a.png").unlink()
    np.save(folders[0] / "a.npy", content)
    scores = json.loads(cli("eval", *folders, "--json").stdout)
    assert (scores["kind"], scores["J"], scores["F"]) == (kind, 100, 100)


@given(arrays(np.uint8, (3, 5, 6), elements=st.integers(0, 4)))
def test_the_sweep_equals_one_threshold_at_a_time(values):
    winner, truth, strength = values[0], np.where(values[1] == 4, 255, values[1]), values[2] / np.float32(4)
    thresholds = [0, 0.25, 0.3, 1]
    expected = [metrics.confusion(winner * (strength > t), truth, 5) for t in thresholds]
    assert np.array_equal(metrics.confusions(winner, strength, truth, 5, thresholds), expected)


def test_a_perfect_mask_within_a_wide_void_band_has_a_low_f_and_a_full_f_mid(folders):
    truth, perfect = np.zeros((2, 100, 100), np.uint8)
    truth[24:76], truth[36:64], perfect[30:70] = 255, 1, 1
    for folder, mask in zip(folders, (perfect, truth), strict=True):
        Image.fromarray(mask).save(folder / "a.png")
    result = cli("eval", *folders, "--json")
    assert [json.loads(result.stdout)[key] for key in ("J", "F", "F_mid")] == [100, 0, 100]
    assert "F is 0.0, but F_mid is 100.0" in result.stderr
    assert "F_mid" not in evaluate(*folders, ["a"], 21, f_mid=False)


@given(arrays(np.uint8, (9, 11), elements=st.sampled_from([0, 1, 2, 255]), fill=st.just(255)))
def test_each_void_pixel_takes_a_nearest_label(truth):
    filled, known = metrics.without_void(truth), np.argwhere(truth != 255)
    assert np.array_equal(filled[truth != 255], truth[truth != 255])
    for place in np.argwhere(truth == 255) if len(known) else ():
        distances = np.linalg.norm(known - place, axis=1)
        nearest = known[distances <= distances.min() * 1.03]  # OpenCV's distances are good to 2%
        assert filled[tuple(place)] in truth[tuple(nearest.T)]


def test_a_dataset_without_a_background_is_scored_without_one(folders):
    truth = np.repeat(np.uint8([1, 2]), 32).reshape(8, 8)
    Image.fromarray(truth).save(folders[1] / "a.png")
    Image.fromarray(np.where(np.arange(8)[:, None] < 2, np.uint8(0), truth)).save(folders[0] / "a.png")
    scores = evaluate(*folders, ["a"], 3)
    assert (scores["J"], scores["J_per_class"], scores["F_mid"]) == (75, [None, 50, 100], scores["F"])
    assert "no background" in scores["assumed"][0]
