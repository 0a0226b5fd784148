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
