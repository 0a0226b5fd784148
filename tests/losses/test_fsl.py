import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from hfpl_patch.losses import FeatureSimilarityLoss, _pairs, feature_similarity_loss

from .dense import dense_fsl


def batch(n=2, c=4, h=9, w=11, seed=0, dtype=torch.float64):
    generator = torch.Generator().manual_seed(seed)
    logits = torch.randn(n, c, h, w, generator=generator, dtype=dtype).requires_grad_()
    images = 0.4 + 0.25 * torch.rand(n, 3, 2 * h, 2 * w, generator=generator, dtype=dtype)
    labels = (torch.rand(n, c, generator=generator) < 0.5).to(dtype)
    return logits, images, labels


def with_gradient(function, logits, *arguments, **options):
    loss = function(logits, *arguments, **options)
    return loss.detach(), torch.autograd.grad(loss, logits)[0]


def assert_matches_dense(*arguments, **options):
    loss, gradient = with_gradient(feature_similarity_loss, *arguments, **options)
    expected, expected_gradient = with_gradient(dense_fsl, *arguments, **options)
    assert loss.item() == pytest.approx(expected.item(), rel=1e-4, abs=1e-6)
    assert (gradient - expected_gradient).norm() <= 1e-4 * expected_gradient.norm() + 1e-9


@pytest.mark.parametrize("recipe", ["authors", "paper"])
@pytest.mark.parametrize("case", ["seam", "spatial_bce", "wide"])
def test_matches_the_authors_values_in_float32(shared, case, recipe):
    data = np.load(shared / "reference" / f"fsl_{case}.npz")
    logits, images, labels = (torch.tensor(data[key]).float() for key in ("logits", "images", "labels"))
    arguments = (logits.requires_grad_(), images, labels, float(data["mu"]), float(data["sigma"]), recipe)
    loss, gradient = with_gradient(feature_similarity_loss, *arguments)
    assert loss.item() == pytest.approx(float(data[f"loss_{recipe}"]), rel=1e-4)
    assert np.linalg.norm(gradient.numpy() - data[f"grad_{recipe}"]) < 1e-4 * np.linalg.norm(data[f"grad_{recipe}"])


@pytest.mark.filterwarnings("ignore:the logits are 1 x 1")
@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 5), st.integers(1, 19), st.integers(1, 19)),
    seed=st.integers(0, 999),
    mu=st.floats(-1, 5),
    sigma=st.floats(0.3, 30),
    recipe=st.sampled_from(["authors", "paper"]),
    gating=st.sampled_from(["max", "sigmoid", "raw"]),
    posterior=st.sampled_from(["binomial", "binomial", "multinomial"]),
    upsample=st.integers(1, 2),
    padded=st.booleans(),
)
def test_equals_the_dense_equations(shape, seed, padded, **options):
    mask = None
    if padded:
        n, _, h, w = shape
        mask = torch.ones(n, h * options["upsample"], w * options["upsample"], dtype=torch.bool)
        mask[0, :, w // 2 + 1 :] = False
    assert_matches_dense(*batch(*shape, seed), mask=mask, **options)


@pytest.mark.parametrize("memory", [1 << 20, 40 << 30])
def test_the_tiling_for_a_gpu_gives_the_same_result(monkeypatch, memory):
    monkeypatch.setattr(_pairs, "tiling", lambda like, reach: _pairs.gpu_tiling(like, reach, memory))
    assert_matches_dense(*batch(3, 4, 23, 30), sigma=2.0)


@pytest.mark.parametrize("side", [1, 2, 3, 4, 5, 7, 9, 10, 13, 17])
@pytest.mark.parametrize("tiled_for", ["cpu", "gpu"])
def test_outer_products_avoid_bmm_and_keep_every_bit(monkeypatch, tiled_for, side):
    """On a GPU, torch 2.14 compiles a kernel for them, which takes a C compiler."""
    bmm = torch.bmm

    def precompiled_bmm(left, right):
        assert left.shape[2] > 1
        return bmm(left, right)

    if tiled_for == "gpu":
        monkeypatch.setattr(_pairs, "tiling", lambda like, reach: _pairs.gpu_tiling(like, reach, 24 << 30))
    inputs = batch(h=side, w=side, dtype=torch.float32)
    monkeypatch.setattr(torch, "bmm", precompiled_bmm)
    loss, gradient = with_gradient(feature_similarity_loss, *inputs)
    monkeypatch.setattr(_pairs, "_product", bmm)
    expected, expected_gradient = with_gradient(feature_similarity_loss, *inputs)
    assert loss.numpy().tobytes() == expected.numpy().tobytes()
    assert gradient.numpy().tobytes() == expected_gradient.numpy().tobytes()


@pytest.mark.parametrize("recipe", ["authors", "paper"])
def test_gradcheck(recipe):
    logits, images, labels = batch(2, 3, 4, 5)
    assert torch.autograd.gradcheck(lambda x: feature_similarity_loss(x, images, labels, recipe=recipe), logits)


def test_exactly_the_present_classes_of_every_image_get_a_gradient():
    logits, images, labels = batch(5, 80)
    _, gradient = with_gradient(feature_similarity_loss, logits, images, labels)
    assert torch.equal(gradient.abs().sum((2, 3)) > 0, labels > 0)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_logits_are_computed_in_float32(dtype):
    logits, images, labels = batch(dtype=torch.float32)
    half = logits.detach().to(dtype).requires_grad_()
    loss, gradient = with_gradient(feature_similarity_loss, half, images, labels)
    assert torch.equal(loss, feature_similarity_loss(half.float(), images, labels))
    assert gradient.dtype == dtype


@pytest.mark.skipif(not hasattr(torch, "autocast"), reason="this torch has no autocast on the CPU")
def test_autocast_changes_nothing():
    inputs = batch(dtype=torch.float32)
    with torch.autocast("cpu", dtype=torch.bfloat16):
        inside = feature_similarity_loss(*inputs)
    assert torch.equal(inside, feature_similarity_loss(*inputs))


def test_memory_layout_changes_nothing():
    logits, images, labels = batch()
    strided = [t.transpose(0, -1).contiguous().transpose(0, -1) for t in (logits, images, labels)]
    assert_matches_dense(*strided)
    assert torch.allclose(feature_similarity_loss(*strided), feature_similarity_loss(logits, images, labels))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
def test_images_may_stay_on_the_cpu():
    logits, images, labels = batch(dtype=torch.float32)
    expected = feature_similarity_loss(logits, images, labels).item()
    assert feature_similarity_loss(logits.cuda(), images, labels).item() == pytest.approx(expected, rel=1e-4)


def test_nothing_to_compare_gives_a_zero_that_can_be_backpropagated():
    logits, images, labels = batch()
    for x, y in [(logits, 0 * labels), (0 * logits + 3, labels), (logits[..., :1, :1], labels)]:
        loss, gradient = with_gradient(feature_similarity_loss, x, images, y)
        assert loss == 0
        assert not gradient.any()


def test_very_large_logits_are_normalised_away():
    logits, images, labels = batch(dtype=torch.float32)
    large, huge = (feature_similarity_loss(logits * scale, images, labels).item() for scale in (1e4, 1e30))
    assert huge == pytest.approx(large, rel=1e-4)


def test_a_nan_even_in_an_absent_class_gives_nan():
    logits, images, labels = batch()
    logits.data[0, 0, 0, 0], labels[0, 0] = math.nan, 0
    assert feature_similarity_loss(logits, images, labels).isnan()


def test_erased_patches_are_clamped():
    logits, images, labels = batch()
    images[:, :, :3, :3], images[:, :, -3:, -3:] = -0.66, 1.61
    assert_matches_dense(logits, images, labels)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x, i, y: (x[0], i, y), r"N x C x H x W; got \(4, 9, 11\)"),
        (lambda x, i, y: (x, i, y[:, 1:]), r"shape \(2, 4\).*got \(2, 3\)"),
        (lambda x, i, y: (x, i[:, :1], y), r"\(2, 3, H, W\); got \(2, 1, 18, 22\)"),
        (lambda x, i, y: (x, i * 255, y), "RGB in 0..1; got values from 1"),
        (lambda x, i, y: (x, (i - 0.5) / 0.1, y), "RGB in 0..1; got values from -"),
        (lambda x, i, y: (x, i.byte(), y), "Divide by 255"),
        (lambda x, i, y: (x, i, y - 1), "labels must lie in 0..1"),
        (lambda x, i, y: (x, i, y, 2.5, 0), "sigma=0"),
        (lambda x, i, y: (x, i, y, 2.5, 5, "author"), "authors, paper; got 'author'"),
    ],
)
def test_wrong_input_is_named(spoil, message):
    with pytest.raises(ValueError, match=message):
        feature_similarity_loss(*spoil(*batch()))


def test_the_module_passes_its_settings_on():
    options = {"mu": 1.0, "sigma": 2.0, "recipe": "paper", "gating": "sigmoid", "upsample": 2}
    assert FeatureSimilarityLoss(**options)(*batch()) == feature_similarity_loss(*batch(), **options)
