"""Changes to our own code, made in a copy of the package as a maintainer would make them."""

import os
import shutil
import subprocess
import sys

import pytest

from hfpl_patch.manifest import load
from hfpl_patch.revisions.__main__ import undeclared
from tests.support import ROOT


def test_every_change_to_our_code_is_declared():
    changed = undeclared(load())
    assert changed == [], (
        "Do finished steps keep their results? If so, run `python -m hfpl_patch.revisions keep`; "
        "if they were wrong, `python -m hfpl_patch.revisions correct`. See docs/architecture.md."
    )


@pytest.fixture
def next_release(toy):
    """A finished run, and a copy of the package whose FSL has gained a comment."""
    toy.run()
    toy.package = toy.folder / "release"
    for name in ("hfpl_patch", "patches", "docker"):
        shutil.copytree(ROOT / name, toy.package / name)
    shutil.copy(ROOT / "baselines.yaml", toy.package)
    with (toy.package / "hfpl_patch/losses/fsl.py").open("a") as file:
        file.write("# A comment\n")
    return toy


def declare(toy, *arguments):
    command = [sys.executable, "-m", "hfpl_patch.revisions", *arguments]
    environment = os.environ | {"PYTHONPATH": str(toy.package)}
    return subprocess.run(command, cwd=toy.package, env=environment, capture_output=True, text=True)


def test_a_release_that_keeps_results_keeps_steps(next_release):
    assert declare(next_release, "keep").stdout == "keep: hfpl/losses/fsl.py\n"
    assert next_release.statuses() == ["cached"] * 3
    assert (next_release.checkout / "hfpl/losses/fsl.py").read_text().endswith("# A comment\n")


def test_a_change_that_nobody_declared_reruns_and_is_named(next_release):
    text = next_release.cli("run")
    assert "In toy, hfpl/losses/fsl.py changed. That repeats finished steps" in text
    assert ": cached" not in text


def test_a_correction_reruns_only_its_steps_and_says_why(next_release):
    assert "no bundled step" in declare(next_release, "correct", "x", "--reason", "y", "--step", "nowhere").stderr
    declare(next_release, "correct", "void", "--reason", "void pixels were counted", "--step", "score-final")
    text = next_release.cli("run")
    assert "runs because this release corrects its result (void pixels were counted)" in text
    assert text.count(": cached") == 2
    assert next_release.statuses() == ["cached"] * 3
