import importlib

import pytest

from hfpl_patch.core.files import PACKAGE


@pytest.fixture
def import_script(monkeypatch):
    """Imports a module of `lite` as its scripts do."""
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.syspath_prepend(PACKAGE / "lite/scripts")
    return importlib.import_module
