"""The README's demo and its way from photos to masks, as they are written. `.ci/versions` runs these."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import own_photos
from tests.support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.thorough]


def shell(lines, folder):
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "HFPL_WORKSPACE": str(folder / "workspace"),
    }
    return subprocess.check_output(["sh", "-ec", lines], cwd=folder, env=environment, text=True)


def walk(folder):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    (lines,) = [block for block in blocks if block.startswith("hfpl-patch run lite")]
    shell(lines, folder)


def test_the_demo(tmp_path):
    (command,) = re.findall(r"\.venv/bin/(hfpl-patch .*)", (ROOT / "README.md").read_text())
    assert "Report: " in shell(command, tmp_path)


def test_the_way_from_generated_photos_to_masks(tmp_path):
    own_photos.as_folders(tmp_path / "pets")
    own_photos.flat(tmp_path / "new-photos")
    walk(tmp_path)
    assert len(list(tmp_path.glob("out/masks/*.png"))) == len(own_photos.LABELS)


def test_the_way_from_real_photos_to_good_masks(shared, tmp_path):
    for name, source in {"pets": "train", "new-photos": "test/images", "truth": "test/masks"}.items():
        shutil.copytree(shared / "data/pets" / source, tmp_path / name, copy_function=shutil.copyfile)
    walk(tmp_path)
    assert json.loads(shell("hfpl-patch eval out/masks truth --json", tmp_path))["J"] > 85
