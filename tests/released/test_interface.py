"""The commands, options and JSON keys of earlier releases are still there."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT

OPTIONS = """
import json, typer
from hfpl_patch.cli import app

def options(command, path=""):
    for parameter in command.params:
        yield from (f"{path} {name}" for name in [*parameter.opts, *parameter.secondary_opts])
    for name, child in getattr(command, "commands", {}).items():
        yield from options(child, f"{path} {name}")

print(json.dumps(list(options(typer.main.get_command(app)))))
"""


def options_of(package):
    environment = os.environ | {"PYTHONPATH": str(package)}
    return set(json.loads(subprocess.check_output([sys.executable, "-c", OPTIONS], cwd=package, env=environment)))


def keys(value, path=""):
    """Every key of a JSON value, with the kind of what it holds."""
    yield path, "number" if isinstance(value, int | float) else type(value).__name__
    if isinstance(value, dict):
        for key, item in value.items():
            yield from keys(item, f"{path}/{key}")
    elif isinstance(value, list):
        for item in value:
            yield from keys(item, f"{path}[]")


def test_commands_and_options(release):
    released = options_of(release)
    assert " run --export-test" in released
    assert released - options_of(ROOT) == set()


@pytest.mark.slow
def test_json_keys_on_standard_output_and_on_disk(toy, release):
    def all_json(package, name):
        toy.package, toy.workspace = package, toy.folder / name
        commands = [["run", "--dry-run"], ["run"], ["reproduce", "--dry-run"], ["reproduce", "--seeds", "1"]]
        printed = {" ".join(command): json.loads(toy.cli(*command, "--json")) for command in commands}
        patterns = ["runs/*.json", "steps/*/step.json", "campaigns/*/campaign.json", "jobs/*/outcome.json"]
        stored = {pattern: [json.loads(f.read_text()) for f in toy.workspace.glob(pattern)] for pattern in patterns}
        for campaign in stored["campaigns/*/campaign.json"]:
            campaign["todo"] = list(campaign["todo"].values())  # its keys are the names of steps
        for step in stored["steps/*/step.json"]:
            step["identity"] = {}  # it is hashed and compared, but not read
        return set(keys(printed | stored))

    released = all_json(release, "old")
    assert ("/run/scores/J&F", "number") in released
    assert released - all_json(ROOT, "new") == set()
