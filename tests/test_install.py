"""The package as users get it: installed, in an environment of its own, outside the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from tests import own_photos
from tests.support import borrow_packages, copy_of_the_project, git, thorough

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("source", ["wheel", thorough("git")])
def test_demo_apply_and_image_build(upstream, image, tmp_path, source):
    pytest.importorskip("build")

    def run(*command):
        environment = os.environ | {"HFPL_WORKSPACE": str(tmp_path / "w")}
        environment.pop("PYTHONPATH", None)
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    clone = copy_of_the_project(tmp_path / "clone")
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, clone)  # the wheel is made from the sdist
        requirement = next(tmp_path.glob("*.whl"))
    else:
        for command in (["init"], ["add", "."], ["commit", "-m", "All"]):
            git(clone, *command)
        requirement = f"git+{clone.as_uri()}"
    packages = borrow_packages(tmp_path / "venv")
    run("venv/bin/pip", "install", "--no-deps", "--ignore-installed", requirement)
    shutil.rmtree(clone)
    assert run("venv/bin/python", "-c", "import hfpl_patch; print(hfpl_patch.__file__)").startswith(str(packages))
    assert run("venv/bin/hfpl-patch", "apply", "all").count(": applied") == len(upstream.repositories)
    assert run("venv/bin/hfpl-patch", "image", "build").strip() == image.tag
    assert "Report: " in run("venv/bin/hfpl-patch", "demo", "--losses", "both", "--set", "epochs=2")
    data = own_photos.as_folders(tmp_path / "photos")
    run("venv/bin/hfpl-patch", "run", "lite", "--dataset", "custom", "--data", data, "--set", "size=64")
    run("venv/bin/hfpl-patch", "export", "latest", "model")
    assert "Segmented 7 photos" in run("venv/bin/hfpl-patch", "predict", "model", data, "--output", "out")
    assert "function toggleMark" in (tmp_path / "out/review.html").read_text("utf-8")
    assert "Wrote" in run("venv/bin/hfpl-patch", "new", "mine", upstream.repositories["irn"].url)
