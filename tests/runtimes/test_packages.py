"""The advice on missing packages. `.ci/versions` runs its commands."""

import importlib.metadata
import re

import pytest

from hfpl_patch.core.errors import UserError
from hfpl_patch.runtimes import packages
from hfpl_patch.runtimes.local import LocalRuntime
from tests.support import ROOT


def test_mmcv_is_advised_only_where_it_installs():
    assert "mmcv==1.1.4" in packages.advice(["mmcv"], "3.12.1")[0]
    assert packages.advice(["mmcv"], "3.13.0") == [
        "mmcv 1.1.4 does not install on Python 3.13.0: give --python a 3.12 or older."
    ]


def test_only_what_is_missing_is_advised():
    with pytest.raises(UserError, match="lacks no_such_module") as error:
        LocalRuntime().is_ready(["json", "no_such_module"])
    assert not re.search("mmcv|pydensecrf", str(error.value))


@pytest.mark.parametrize("advice", [packages.CRF, packages.MMCV], ids=["crf", "mmcv"])
def test_the_messages_the_manual_and_the_script_have_the_same_commands(advice):
    command = re.findall(r"`(.*?)`", advice)[-1]
    assert command in (ROOT / "docs/installing.md").read_text()
    assert command in (ROOT / ".ci/versions").read_text().replace(" -q", "")


def test_a_pin_is_compared_as_pip_would():
    installed = importlib.metadata.version("PyYAML")
    assert LocalRuntime(pins=(f"PyYAML=={installed}.0",)).is_ready([])
    with pytest.raises(UserError, match="lacks PyYAML"):
        LocalRuntime(pins=(f"PyYAML=={installed}.1",)).is_ready([])
