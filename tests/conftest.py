"""Fixtures for the real parts. Each skips with its reason where the part is absent."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("HFPL_TEST_DATA")
    if not folder:
        pytest.skip("HFPL_TEST_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def upstream():
    """The bundled manifest, provided that its repositories can be reached."""
    from hfpl_patch.manifest import load
    from hfpl_patch.patching.git import GitError, run_git

    manifest = load()
    try:
        run_git(Path.cwd(), "ls-remote", manifest.repositories["seam"].url, "HEAD")
    except GitError as error:
        pytest.skip(f"the upstream repositories cannot be reached: {error}")
    return manifest


@pytest.fixture(scope="session")
def engine():
    from hfpl_patch.core.errors import UserError
    from hfpl_patch.runtimes.engine import connect

    try:
        return connect()
    except UserError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def image(engine):
    from hfpl_patch.runtimes.image import Image

    built = Image(os.environ.get("HFPL_BASE_IMAGE"))
    if built.find(engine) is None:
        pytest.skip("the image is not built: run `hfpl-patch image build`")
    return built


@pytest.fixture
def toy(tmp_path):
    from tests.toy import Toy

    return Toy(tmp_path)


@pytest.fixture(params=["local", "docker"])
def anywhere(request, toy):
    """The toy, in each of two runtimes."""
    if request.param == "docker":
        request.getfixturevalue("image")
    toy.runtime = request.param
    return toy


@pytest.fixture
def slurm():
    """The private Slurm of `.ci/slurm`. Tests never submit to another."""
    is_set_up = shutil.which("scontrol") and "SLURM_CONF" in os.environ
    answer = is_set_up and subprocess.run(["scontrol", "show", "config"], capture_output=True, text=True)
    if not answer or not re.search(r"ClusterName += hfpl-test\n", answer.stdout):
        pytest.skip("the test cluster is not running: see .ci/slurm")


@pytest.fixture(scope="session")
def paper_python():
    if not os.environ.get("HFPL_PAPER_PYTHON"):
        pytest.skip("HFPL_PAPER_PYTHON is not set")
    return os.environ["HFPL_PAPER_PYTHON"]


@pytest.fixture(scope="session")
def hub():
    """Gives the file of a model on the Hugging Face hub."""
    from hfpl_patch.core import hub
    from hfpl_patch.core.errors import UserError

    def download(name):
        try:
            return hub.download(hub.Model.named(name)).file
        except UserError as error:
            pytest.skip(str(error))

    return download


def pytest_terminal_summary(terminalreporter):
    from tests.gpu import summary

    summary.write(terminalreporter)
