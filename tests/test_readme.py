"""Every command of the README, as it is written. `.ci/versions` runs these too."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import own_photos
from tests.support import ROOT, borrow_packages, copy_of_the_project

pytestmark = [pytest.mark.slow, pytest.mark.thorough]
README = (ROOT / "README.md").read_text()
INSTALLS, FROM_PHOTOS_TO_MASKS = re.findall(r"```sh\n(.*?)```", README, re.DOTALL)
(MAIN_JOB,) = re.findall(r"```console\n(.*?)```", README, re.DOTALL)


def shell(lines, folder, **variables):
    """Returns both streams."""
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "HFPL_WORKSPACE": str(folder / "workspace"),
        **variables,
    }
    environment.pop("PYTHONPATH", None)
    done = subprocess.run(
        ["sh", "-ec", f"exec 2>&1\n{lines}"], cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.mark.parametrize("line", INSTALLS.splitlines(), ids=["demo", "tests"])
def test_each_install_line_works_in_a_clone(tmp_path, line):
    clone = copy_of_the_project(tmp_path / "clone")
    borrow_packages(clone / ".venv")
    shell(".venv/bin/pip install --ignore-installed --no-deps pytest", clone)  # a borrowed package brings no command
    printed = shell(line, clone, PYTEST_ADDOPTS="-k test_the_training_loop_example_trains")
    assert ("Report: " if line.endswith("demo") else " 1 passed") in printed


def test_the_main_job_prints_what_is_shown(upstream, image, shared, tmp_path):
    """Figures and paths may differ, and "..." stands for lines that are left out."""
    for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", MAIN_JOB, re.MULTILINE):
        printed = shell(command.replace("~/VOCdevkit", str(shared / "data/voc-6/VOCdevkit")), tmp_path)
        printed = printed.replace(str(tmp_path / "workspace"), "~/.local/share/hfpl-patch")
        printed, shown = (re.sub(r"[ ]+", " ", re.sub(r"\d+(\.\d+)?", "0", text)) for text in (printed, shown))
        assert [line for line in shown.splitlines() if line.removesuffix("...") not in printed] == []
    shutil.rmtree(tmp_path)  # several GB


def test_the_way_from_generated_photos_to_masks(tmp_path):
    own_photos.as_folders(tmp_path / "pets")
    own_photos.flat(tmp_path / "new-photos")
    shell(FROM_PHOTOS_TO_MASKS, tmp_path)
    assert len(list(tmp_path.glob("out/masks/*.png"))) == len(own_photos.LABELS)


def test_the_way_from_real_photos_to_good_masks(shared, tmp_path):
    for name, source in {"pets": "train", "new-photos": "test/images", "truth": "test/masks"}.items():
        shutil.copytree(shared / "data/pets" / source, tmp_path / name, copy_function=shutil.copyfile)
    shell(FROM_PHOTOS_TO_MASKS, tmp_path)
    assert json.loads(shell("hfpl-patch eval out/masks truth --json 2>/dev/null", tmp_path))["J"] > 85
