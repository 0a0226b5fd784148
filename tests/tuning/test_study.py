import json

import numpy as np
import pytest
from PIL import Image

from tests.support import cli


@pytest.mark.slow
def test_fsl_moves_a_gaussian_onto_a_plainly_coloured_object(tmp_path):
    masks = {name: np.zeros((60, 80), np.uint8) for name in ("one", "two-objects", "two-classes")}
    masks["one"][10:50, 15:60] = 4
    masks["two-objects"][5:20, 5:20] = masks["two-objects"][35:50, 35:50] = 5
    masks["two-classes"][:30], masks["two-classes"][30:] = 6, 7
    for folder in ("JPEGImages", "SegmentationClass"):
        (tmp_path / folder).mkdir()
    for name, mask in masks.items():
        Image.fromarray(mask).save(tmp_path / f"SegmentationClass/{name}.png")
        Image.fromarray((mask > 0).astype(np.uint8) * 200).save(tmp_path / f"JPEGImages/{name}.jpg")
    arguments = ["--data", tmp_path, "--mu", "2.5", "--sigma", "3", "--output", tmp_path / "out", "--json"]
    result = json.loads(cli("tune-fsl", *arguments).stdout)
    assert result["images"] == ["one"]
    assert [(trial["mu"], trial["sigma"]) for trial in result["trials"]] == [(2.5, 5), (2.5, 3)]
    assert result["before"]["J"] < 45 < 70 < result["best"]["J"]
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"curves.png", "before-after.png", "results.json"}
