"""What makes the scorer quick gives what the plain way gives."""

import io
import math

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from hfpl_patch import UserError
from hfpl_patch.readers import masks, pixels, plain_png
from hfpl_patch.readers.palette import PALETTE
from hfpl_patch.scoring import metrics
from hfpl_patch.scoring.evaluate import evaluate


def blocks(seed, shape, classes=7):
    coarse = np.random.default_rng(seed).choice([*range(classes), 255], (4, 5)).astype(np.uint8)
    return np.roll(cv2.resize(coarse, shape[::-1], interpolation=cv2.INTER_NEAREST), (seed % 7, seed % 5), (0, 1))


def plain_counts(prediction, truth, label):
    radius = math.ceil(0.008 * math.hypot(*truth.shape))
    squares = np.arange(-radius, radius + 1) ** 2
    disc, contours = np.uint8(squares[:, None] + squares <= radius**2), []
    for mask in (prediction, truth):
        region = np.pad(mask == label, (0, 1), mode="edge")
        own = region[:-1, :-1]
        contours.append(np.uint8((own != region[1:, :-1]) | (own != region[:-1, 1:]) | (own != region[1:, 1:])))
    matched = [own & cv2.dilate(other, disc) for own, other in (contours, contours[::-1])]
    return [np.count_nonzero(part) for part in (*matched, *contours)]


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 999), st.sampled_from([(1, 1), (1, 300), (900, 2), (37, 53), (300, 420), (40, 1700)]))
def test_contours_are_counted_as_for_each_class_by_itself(seed, shape):
    prediction, truth = blocks(seed, shape), blocks(seed + 1, shape)
    expected = [plain_counts(prediction, truth, label) for label in range(1, 7)]
    assert metrics.contour_counts(prediction, truth, 7).tolist() == expected


def outcome(path):
    try:
        found = pixels.decode(path, 7)
    except UserError as error:
        return str(error)
    return found.values.tolist(), found.palette is None or found.palette.tolist()


@pytest.mark.parametrize("palette", [None, PALETTE.tobytes(), PALETTE[::-1].tobytes()], ids=["grey", "VOC's", "other"])
def test_a_plain_png_is_read_as_pillow_reads_it_whole_or_damaged(tmp_path, monkeypatch, palette):
    image, buffer, path = Image.fromarray(blocks(1, (12, 15))), io.BytesIO(), tmp_path / "a.png"
    if palette:
        image.putpalette(palette)
    image.save(buffer, "PNG")
    whole = buffer.getvalue()
    path.write_bytes(whole)
    assert np.array_equal(plain_png.decode(path)[0], image)
    places = [*range(40), *range(len(whole) - 70, len(whole))]
    for content in (whole, *(whole[:n] for n in places), *(whole[:n] + b"\1" + whole[n + 1 :] for n in places)):
        path.write_bytes(content)
        quick = outcome(path)
        with monkeypatch.context() as patch:
            patch.setattr(plain_png, "decode", lambda path: None)
            assert outcome(path) == quick


def test_each_file_is_decoded_once_unless_its_runs_find_no_room(tmp_path, monkeypatch):
    for seed, name in enumerate(["predicted/a", "predicted/b", "true/a", "true/b"]):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        mask = blocks(seed, (30, 40))
        Image.fromarray(PALETTE[mask] if "true" in name else mask).save(tmp_path / f"{name}.png")
    decoded, decode = [], pixels.decode
    monkeypatch.setattr(pixels, "decode", lambda path, classes: decoded.append(path) or decode(path, classes))
    scores = evaluate(tmp_path / "predicted", tmp_path / "true", ["a", "b"], 7)
    assert len(decoded) == 4
    monkeypatch.setattr(masks, "KEPT_BYTES", 0)
    assert evaluate(tmp_path / "predicted", tmp_path / "true", ["a", "b"], 7) == scores
    assert len(decoded) == 4 + 8
