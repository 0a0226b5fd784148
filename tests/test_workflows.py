import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parent.parent
GITHUB = ROOT / ".github"


@pytest.mark.parametrize(("schema", "pattern"), [("workflows", "workflows/*.yml"), ("actions", "*/action.yml")])
def test_they_fit_githubs_schema(schema, pattern):
    pytest.importorskip("check_jsonschema")
    command = [sys.executable, "-m", "check_jsonschema", f"--builtin-schema=vendor.github-{schema}"]
    subprocess.run([*command, *GITHUB.glob(pattern), *[ROOT / "action.yml"] * (schema == "actions")], check=True)


def test_no_action_is_of_a_version_that_needs_node_20():
    first_on_node_24 = {"checkout": 5, "setup-python": 6}
    text = "".join(file.read_text() for file in [*GITHUB.rglob("*.yml"), ROOT / "action.yml"])
    used = {(name, int(major)) for name, major in re.findall(r"uses: actions/([\w-]+)@v(\d+)", text)}
    assert {name for name, _ in used} == first_on_node_24.keys()
    assert [name for name, major in used if major < first_on_node_24[name]] == []


def test_every_dependency_has_a_lower_bound_which_is_tested_weekly_on_the_lowest_python():
    project = (ROOT / "pyproject.toml").read_text()
    (dependencies,) = re.findall(r"^dependencies = (\[.*?^\])", project, re.MULTILINE | re.DOTALL)
    assert [name for name in ast.literal_eval(dependencies) if not re.search("[>=]=", name)] == []
    (lowest,) = re.findall(r'requires-python = ">=(.*)"', project)
    workflow = yaml.safe_load((GITHUB / "workflows/versions.yml").read_text())
    assert "schedule" in workflow[True]  # as YAML 1.1 reads `on`
    assert {"versions": "lowest", "python": lowest} in workflow["jobs"]["versions"]["strategy"]["matrix"]["include"]


def test_the_light_install_has_the_bounds_of_the_whole():
    lines = [line for line in (ROOT / "light/requirements.txt").read_text().splitlines() if not line.startswith("#")]
    assert [line for line in lines if f'"{line}",' not in (ROOT / "pyproject.toml").read_text()] == []
