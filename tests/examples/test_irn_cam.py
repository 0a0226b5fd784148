"""A method that the paper did not try, added through --manifest alone."""

import json
import shutil

import pytest
import torch

from hfpl_patch.core.files import BUNDLED
from hfpl_patch.manifest import load
from tests.support import cli, require_local_packages

MANIFEST = BUNDLED / "examples/irn-cam/baselines.yaml"


def test_it_only_inserts_and_has_no_published_figures(upstream):
    assert load(MANIFEST, upstream).origin("irn-cam").insertion_only
    assert "irn-cam: ok" in cli("check", "irn-cam", "--manifest", MANIFEST).stdout
    assert "no published figures" in cli("show", "irn-cam", "--manifest", MANIFEST).stdout


@pytest.mark.slow
@pytest.mark.thorough
def test_a_smoke_run_reaches_scored_pseudo_labels(upstream, shared, tmp_path):
    require_local_packages(load(MANIFEST, upstream), "irn-cam")

    def run(*arguments):
        common = [
            "--manifest",
            MANIFEST,
            "--data",
            shared / "data/voc-6",
            "--runtime",
            "local",
            "--workspace",
            tmp_path,
        ]
        return json.loads(cli("run", "irn-cam", "--smoke", "--json", *common, *arguments).stdout)["steps"]

    steps = run("--until", "score-pseudo-labels")
    assert [step["name"] for step in steps if step.get("scores", {}).get("images") == 3] == [
        "score-cams",
        "score-pseudo-labels",
    ]
    first = steps[1]["losses"][0]
    assert first["isl"] != 0 != first["fsl"]
    assert first["total"] == pytest.approx(0.8 * first["classification"] + 0.02 * first["isl"] + 0.1 * first["fsl"])
    plain = run("--until", "train-cam", "--losses", "none")[1]
    assert plain["losses"][0]["classification"] == first["classification"]
    weights = [torch.load(step["outputs"]["classifier"])["classifier.weight"] for step in (steps[1], plain)]
    assert not torch.equal(*weights)
    shutil.rmtree(tmp_path)
