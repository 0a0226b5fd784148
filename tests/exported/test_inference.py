"""The scales, mirror images and CRF of `predict`, and the test that an ONNX file must pass."""

import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from hfpl_patch import UserError
from hfpl_patch.adapters import networks, onnx_file
from hfpl_patch.exported import converting
from hfpl_patch.exported.folder import Description
from hfpl_patch.exported.inference import Inference
from hfpl_patch.exported.session import CPU, CUDA, Session

PHOTO = np.zeros((40, 60, 3), np.uint8)
PHOTO[:, :20] = 255


class Bright(torch.nn.Module):
    """Class 1 is whatever is bright."""

    def forward(self, photo):
        return torch.cat([128 - photo[:, :1], photo[:, :1] - 128], dim=1) / 64


class FixedToOneSize(Bright):
    def forward(self, photo):
        return super().forward(photo) * int(photo.shape[3])


def bright(checkpoint, classes):
    return Bright()


def fixed(checkpoint, classes):
    return FixedToOneSize()


@pytest.fixture
def session(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    onnx_file.main(f"{__name__}:bright", "", "2")
    assert converting._difference(tmp_path, classes=2) < 1e-6
    return Session(tmp_path / "model.onnx")


def test_a_file_that_holds_for_one_size_only_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    onnx_file.main(f"{__name__}:fixed", "", "2")
    with pytest.raises(UserError, match="logits differ from the network's"):
        converting._difference(tmp_path, classes=2)


@pytest.mark.parametrize("merge", ["logits", "mean", "max"])
def test_every_view_lands_on_the_photo(session, merge):
    recipe = {"scales": [0.5, 1.5], "flip": True, "merge": merge, "fitted_to": (200, 80)}
    description = Description(run="", class_names=["a", "b"], smoke=False, longest_side=500, **recipe)
    scores = Inference(session=session, description=description, multi_scale=True, crf=False).scores(PHOTO)
    assert np.array_equal(scores.argmax(0), PHOTO[..., 0] // 255)
    assert scores[1, 0, 0] == pytest.approx(0.9818, abs=1e-3)


def test_tocos_merge_sums_the_mirror_images_and_takes_the_largest_scale(session, monkeypatch):
    by_view = {(1, False): [1, 0], (1, True): [1, 0], (2, False): [-9, 2], (2, True): [0, 1]}
    monkeypatch.setattr(Inference, "_logits", lambda _, photo, *view: np.reshape(by_view[view], (2, 1, 1)))
    recipe = {"scales": [1, 2], "flip": True, "merge": "max-logits"}
    description = Description(run="", class_names=["a", "b"], smoke=False, longest_side=500, **recipe)
    scores = Inference(session=session, description=description, multi_scale=True, crf=False).scores(PHOTO)
    assert scores.ravel() == pytest.approx(np.exp([2, 3]) / np.exp([2, 3]).sum())


def test_the_crf_sharpens(session):
    pytest.importorskip("pydensecrf")
    description = Description(run="", class_names=["a", "b"], smoke=False, longest_side=500)
    assert (
        Inference(session=session, description=description, multi_scale=False, crf=True).scores(PHOTO)[1, 0, 0] > 0.999
    )


def test_a_gpu_that_is_not_there_is_named(session, tmp_path):
    if Session(tmp_path / "model.onnx", "auto").device == "cuda":
        pytest.skip("there is a GPU")
    with pytest.raises(UserError, match=r"onnxruntime-gpu\[cuda,cudnn\]"):
        Session(tmp_path / "model.onnx", "cuda")


@pytest.mark.filterwarnings("ignore:Specified provider")
def test_the_gpu_build_first_loads_pips_libraries_and_then_blames_the_driver(session, tmp_path, monkeypatch, capsys):
    import onnxruntime

    calls, start = [], onnxruntime.InferenceSession

    def preload():
        calls.append("preload")
        print("Failed to load")

    def start_on_the_cpu(file, options, providers):
        calls.append(providers[0])
        return start(file, options, providers=[CPU])

    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CUDA, CPU])
    monkeypatch.setattr(onnxruntime, "preload_dlls", preload, raising=False)
    monkeypatch.setattr(onnxruntime, "InferenceSession", start_on_the_cpu)
    capsys.readouterr()
    Session(tmp_path / "model.onnx", "cpu")
    with pytest.raises(UserError, match=r"cannot start a GPU\. It needs NVIDIA driver 580"):
        Session(tmp_path / "model.onnx", "cuda")
    assert (calls, capsys.readouterr().out) == ([CPU, "preload", (CUDA, {"cudnn_conv_algo_search": "HEURISTIC"})], "")


def test_a_missing_crf_is_named_with_a_command_that_works_on_every_python(session, monkeypatch):
    monkeypatch.setitem(sys.modules, "pydensecrf", None)
    description = Description(run="", class_names=["a", "b"], smoke=False, longest_side=500)
    with pytest.raises(UserError, match=r"Cython.*--no-build-isolation pydensecrf2"):
        Inference(session=session, description=description, multi_scale=False, crf=True)


@given(st.sampled_from([1, 2, 3, 6]), st.integers(1, 70), st.integers(1, 70))
def test_the_pyramids_pooling_is_torchs_at_any_size(bins, height, width):
    maps = torch.rand(1, 2, height, width)
    torch.testing.assert_close(networks._AnySizePool(bins)(maps), torch.nn.AdaptiveAvgPool2d(bins)(maps))
