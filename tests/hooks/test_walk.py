"""The sparse random walk, against the dense one of the patched upstream functions."""

import json
import subprocess
import sys

import pytest

from hfpl_patch import Project, Request
from tests.support import ROOT


@pytest.mark.parametrize("repository", ["irn", "sipe"])
@pytest.mark.slow
def test_both_walks_give_the_same_labels(upstream, shared, repository):
    masks = sorted(shared.glob("data/voc-6/VOCdevkit/VOC2012/SegmentationClass/*"))
    command = [sys.executable, "-m", "benchmarks.walk", *masks, "--shrink", "4", "--repository", repository]
    rows = list(map(json.loads, subprocess.check_output(command, cwd=ROOT).splitlines()))
    assert len(rows) == 6
    assert all(0 < row["error"] < 1e-3 for row in rows)  # 0 would be the same code twice
    assert any(0 < row["foreground"] < 0.9 * row["pixels"] for row in rows)
    assert sum(row["different"] for row in rows) <= 1e-4 * sum(row["pixels"] for row in rows)


@pytest.mark.parametrize("baseline", ["sipe", "spatial-bce"])
def test_a_setting_brings_back_the_dense_walk(baseline):
    def hooks(**overrides):
        return Project().plan(Request(baseline, overrides=overrides, until="make-pseudo-labels")).steps[-1].hooks

    assert hooks() == {"pad": 512}
    assert hooks(**{"irn.dense_walk": True}) == {"pad": 512, "dense_walk": True}
