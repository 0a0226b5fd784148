"""macOS and Windows, as far as taking away what they lack can show them on Linux."""

import os
import shutil
import subprocess
import sys

import pytest

from hfpl_patch.core.errors import UserError
from hfpl_patch.patching.git import GitError, run_git
from tests import own_photos
from tests.support import ROOT, git

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="this is the real thing")

# The libraries are loaded first, as they would look for the real system.
COMMAND = """
import os, signal, sys, docker, filelock, matplotlib.figure, onnxruntime, platformdirs, psutil, submitit
from hfpl_patch.cli import main
del os.sched_getaffinity
platform = sys.argv.pop(1)
if platform == "win32":
    del signal.SIGHUP, signal.SIGKILL, signal.SIGURG, os.getuid, os.killpg
    sys.modules["resource"] = None
sys.platform = platform
main()
"""
# Runs before our own sitecustomize, in each process of a step.
MACOS = """
import os, resource
del os.sched_getaffinity
limits = [256, resource.RLIM_INFINITY]
def setrlimit(kind, wanted):
    if wanted[0] > 24576:
        raise ValueError("current limit exceeds maximum limit")
    limits[:] = wanted
resource.getrlimit, resource.setrlimit = lambda kind: tuple(limits), setrlimit
"""


def on(platform, *arguments):
    return subprocess.run([sys.executable, "-c", COMMAND, platform, *arguments], capture_output=True, text=True)


@pytest.fixture
def macos_python(tmp_path):
    """An interpreter for steps, with this one's packages."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "macos"], check=True)
    (packages,) = tmp_path.glob("macos/lib/*/site-packages")
    (packages / "like_macos.py").write_text(MACOS)
    borrowed = [path for path in sys.path if path.endswith("-packages")]
    (packages / "macos.pth").write_text("\n".join([*borrowed, "import like_macos"]))
    return tmp_path / "macos/bin/python"


@pytest.mark.parametrize(("platform", "cure"), [("darwin", "--runtime local"), ("win32", "inside WSL 2")])
@pytest.mark.slow
def test_commands_that_start_no_step_work_and_an_image_is_refused(toy, platform, cure):
    toy.run()
    where = ["--manifest", toy.folder / "baselines.yaml", "--workspace", toy.workspace]
    for arguments in (["status"], ["report"], ["reproduce", "gating", "--dry-run"]):
        assert (result := on(platform, *where, *arguments)).returncode == 0, result.stderr
    result = on(platform, *where, "run", "toy", "--data", toy.data, "--gpus", "none")
    assert (result.returncode, result.stderr.startswith("error: steps "), cure in result.stderr) == (1, True, True)


def test_a_step_on_macos_gets_cores_and_as_many_open_files_as_it_may(macos_python):
    code = "import os, like_macos; from hfpl_patch.compat import supervision; supervision.install(); "
    code += "print(len(os.sched_getaffinity(0)), like_macos.limits[0])"
    printed = subprocess.check_output([macos_python, "-c", code], cwd=ROOT, text=True)
    assert printed == f"{os.cpu_count()} 16384\n"


@pytest.mark.slow
def test_macos_goes_from_photos_to_masks(macos_python, tmp_path):
    data, where = own_photos.as_folders(tmp_path / "data"), ["--workspace", tmp_path / "workspace"]
    small = ["--set", "size=64", "--set", "epochs=4"]
    for arguments in (
        ["run", "lite", "--dataset", "custom", "--data", data, *small, "--python", macos_python],
        ["export", "latest", tmp_path / "model"],
        ["predict", tmp_path / "model", data, "--output", tmp_path / "out"],
    ):
        assert (result := on("darwin", *where, *arguments)).returncode == 0, result.stderr
    assert len(list(tmp_path.glob("out/masks/*/*.png"))) == 7


def test_git_needs_no_other_program_and_ignores_a_hooks_repository(tmp_path, monkeypatch):
    git(tmp_path, "init", "-q")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/git").symlink_to(shutil.which("git"))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("GIT_DIR", str(tmp_path / "another"))
    assert run_git(tmp_path, "rev-parse", "--absolute-git-dir").decode() == f"{tmp_path.resolve()}/.git\n"
    with pytest.raises(GitError, match="absent"):
        run_git(tmp_path / "absent", "status")
    (tmp_path / "bin/git").unlink()
    with pytest.raises(UserError, match="git was not found"):
        run_git(tmp_path, "status")
