import shutil

import pytest

from tests.learning import pythons
from tests.learning.lab import Lab


@pytest.fixture(scope="session")
def lab(upstream, tmp_path_factory):
    folder = tmp_path_factory.mktemp("learning")
    with pythons.local(folder) as python:
        yield Lab(upstream, folder, python)
    shutil.rmtree(folder)
