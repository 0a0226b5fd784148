import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.support import cli

ROOT = Path(__file__).parent.parent
GITHUB = ROOT / ".github"


@pytest.mark.parametrize(("schema", "pattern"), [("workflows", "workflows/*.yml"), ("actions", "*/action.yml")])
def test_they_fit_githubs_schema(schema, pattern):
    pytest.importorskip("check_jsonschema")
    command = [sys.executable, "-m", "check_jsonschema", f"--builtin-schema=vendor.github-{schema}"]
    subprocess.run([*command, *GITHUB.glob(pattern)], check=True)


def test_no_action_is_of_a_version_that_needs_node_20():
    first_on_node_24 = {"checkout": 5, "setup-python": 6}
    text = "".join(file.read_text() for file in GITHUB.rglob("*.yml"))
    used = {(name, int(major)) for name, major in re.findall(r"uses: actions/([\w-]+)@v(\d+)", text)}
    assert {name for name, _ in used} == first_on_node_24.keys()
    assert [name for name, major in used if major < first_on_node_24[name]] == []


def test_every_dependency_has_a_lower_bound_which_is_tested_weekly_on_the_lowest_python():
    project = (ROOT / "pyproject.toml").read_text()
    (dependencies,) = re.findall(r"^dependencies = (\[.*?^\])", project, re.MULTILINE | re.DOTALL)
    assert [name for name in ast.literal_eval(dependencies) if ">=" not in name] == []
    (lowest,) = re.findall(r'requires-python = ">=(.*)"', project)
    workflow = yaml.safe_load((GITHUB / "workflows/versions.yml").read_text())
    assert "schedule" in workflow[True]  # as YAML 1.1 reads `on`
    assert {"versions": "lowest", "python": lowest} in workflow["jobs"]["versions"]["strategy"]["matrix"]["include"]


@pytest.mark.slow
def test_the_drift_check_passes_today(upstream, monkeypatch):
    monkeypatch.chdir(ROOT)
    (command,) = re.findall(r"run: hfpl-patch (.*)", (GITHUB / "workflows/drift.yml").read_text())
    checked = re.findall(r"^(\S+): ok at ", cli(*shlex.split(command)).stdout, re.MULTILINE)
    assert set(checked) == {*upstream.repositories, "irn-cam"} - {"mctformer"}
