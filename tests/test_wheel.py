import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def test_the_wheel_works_outside_the_checkout(upstream, tmp_path):
    pytest.importorskip("build")
    root = Path(__file__).parent.parent
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, root], check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment, text=True)

    image = python("-c", "from hfpl_patch.runtimes.image import *; print(SOURCES, Image().tag)")
    assert image.startswith(str(tmp_path / "site/hfpl_patch/bundled/docker"))
    assert python("-m", "hfpl_patch", "apply", "all", "--workspace", "w").count(": applied") == 9
