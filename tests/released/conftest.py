import functools
import subprocess

import pytest

from tests.support import ROOT

RELEASES = {"0.1": "2079e32", "0.2": "785aeef", "0.3": "e37defc"}


@pytest.fixture(scope="session")
def code_of(tmp_path_factory):
    """Gives a folder with the code of a release, from this repository's history."""

    @functools.cache
    def unpack(version):
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASES[version]], capture_output=True)
        if archive.returncode != 0:
            pytest.skip(f"this copy lacks the commit {RELEASES[version]}")
        folder = tmp_path_factory.mktemp(f"release-{version}")
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        return folder

    return unpack


@pytest.fixture(params=RELEASES)
def release(request, code_of):
    return code_of(request.param)


@pytest.fixture
def first_release(code_of):
    return code_of("0.1")
