from types import SimpleNamespace

import numpy as np
import pytest

from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.manifest.model import Output
from hfpl_patch.pipeline.steps.suspicions import collapsed_cams

OBJECT = np.pad(np.ones((20, 20), np.float32), ((0, 20), (5, 35)))  # it touches one edge
NOTHING, BACKGROUND = np.zeros_like(OBJECT), 1 - OBJECT


def warnings_for(folder, dogs):
    """The cats' CAMs are good."""
    cams = {f"cat{index}": {0: OBJECT} for index in range(8)} | {f"dog{i}": {1: cam} for i, cam in enumerate(dogs)}
    for name, maps in cams.items():
        np.save(folder / f"{name}.npy", maps)
    labels = {name: list(maps) for name, maps in cams.items()}
    dataset = Dataset(("background", "cat", "dog"), folder, folder, {"train_aug": list(cams)}, labels)
    step = SimpleNamespace(name="make-cams", outputs={"cams": Output(kind="cams", path=folder.name)})
    return list(collapsed_cams(step, folder.parent, dataset))


@pytest.mark.parametrize(
    ("dogs", "expected"),
    [
        ([NOTHING] * 4 + [OBJECT], "Most CAMs of dog are empty"),
        ([BACKGROUND] * 40, "Most CAMs of dog fill the border"),
    ],
)
def test_a_class_whose_cams_have_collapsed_is_named(tmp_path, dogs, expected):
    (warning,) = warnings_for(tmp_path, dogs)
    assert warning.startswith(expected)


@pytest.mark.parametrize("dogs", [[OBJECT] * 6 + [NOTHING, BACKGROUND] * 2, [NOTHING] * 4])
def test_a_few_bad_cams_raise_no_warning(tmp_path, dogs):
    assert warnings_for(tmp_path, dogs) == []


@pytest.mark.parametrize(
    ("photos", "region", "expected"),
    [(3, NOTHING, ["all classes are empty"]), (5, BACKGROUND, ["cat, dog fill the border"]), (3, OBJECT, [])],
)
def test_sipes_cams_are_judged_against_their_background(tmp_path, photos, region, expected):
    """Each of its maps is normalised, so even a useless one has a peak."""
    labels = {f"{label}-{index}": [label] for label in (0, 1) for index in range(photos)}
    for name, (label,) in labels.items():
        maps = np.stack([1 - 0.5 * region, np.full_like(region, 0.9)])
        np.save(tmp_path / f"{name}.npy", {"keys": np.array([0, label + 1]), "IS_CAM": maps})
    dataset = Dataset(("background", "cat", "dog"), tmp_path, tmp_path, {"train_aug": list(labels)}, labels)
    step = SimpleNamespace(name="make-cams", outputs={"cams": Output(kind="scores", path=tmp_path.name)})
    found = collapsed_cams(step, tmp_path.parent, dataset)
    assert [text in warning for text, warning in zip(expected, found, strict=True)] == [True] * len(expected)
