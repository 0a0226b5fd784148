"""A run of `lite` that release 0.2 has finished, and the folder that it has exported."""

import json

import pytest

import hfpl_patch
from hfpl_patch import Project, Request
from tests import scenes
from tests.released.test_workspaces import in_release
from tests.support import snapshot

pytestmark = [pytest.mark.slow, pytest.mark.thorough]
SMALL = {"size": 64, "epochs": 4}


def test_its_training_is_kept_and_its_network_stays_the_same(code_of, tmp_path):
    data, project = scenes.write(tmp_path / "data", "objects", 6), Project(tmp_path / "w")

    def in_0_2(*arguments):
        return in_release(code_of("0.2"), "-m", "hfpl_patch", *arguments, "--workspace", tmp_path / "w")

    def repeated(**settings):
        run = project.run(Request("lite", "custom", overrides=SMALL | settings), data=data)
        return [step.name for step in run.steps if step.status != "cached" and not step.name.startswith("score")]

    old = json.loads(in_0_2("run", "lite", "--data", data, "--set", "size=64", "--set", "epochs=4", "--json"))
    in_0_2("export", "latest", tmp_path / "then")
    project.export("latest", tmp_path / "now")
    for name in ("then", "now"):
        hfpl_patch.predict(tmp_path / name, data / "images", tmp_path / f"{name}-out")
    assert snapshot(tmp_path / "then-out/masks") == snapshot(tmp_path / "now-out/masks")
    assert old["scores"]["J"] > 0
    assert repeated(outlines="soft") == []
    assert repeated() == ["make-cams", "predict"]
