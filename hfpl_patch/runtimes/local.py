"""Steps as child processes, in the environment that runs hfpl-patch or in another."""

import json
import os
import shlex
import subprocess
import sys
from typing import Any

from packaging.specifiers import InvalidSpecifier, SpecifierSet
from packaging.version import InvalidVersion

from hfpl_patch.core.errors import UserError
from hfpl_patch.runtimes import packages, processes
from hfpl_patch.runtimes.base import Job, Sink
from hfpl_patch.runtimes.nvidia import visible_gpus

IDENTIFYING_PACKAGES = ("torch", "torchvision", "numpy", "pillow", "scipy", "opencv-python-headless", "timm")
SURVEY = """
import contextlib, importlib.metadata, importlib.util, json, platform, sys
del sys.path[0]
versions = dict(python=platform.python_version())
for package in json.loads(sys.argv.pop(1)):
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        versions[package] = importlib.metadata.version(package)
print(json.dumps(dict(versions=versions, missing=[m for m in sys.argv[1:] if importlib.util.find_spec(m) is None])))
"""


class LocalRuntime:
    name = "local"

    def __init__(self, python: str = sys.executable, pins: tuple[str, ...] = ()) -> None:
        self.python = python
        self.pins = dict(pin.split("==") for pin in pins)

    def _survey(self, modules: list[str]) -> dict[str, Any]:
        command = [self.python, "-c", SURVEY, json.dumps([*IDENTIFYING_PACKAGES, *self.pins]), *modules]
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}  # a step has its own
        try:
            answer = subprocess.run(command, env=environment, capture_output=True, check=True)
            return json.loads(answer.stdout)
        except (OSError, subprocess.CalledProcessError, ValueError) as error:
            raise UserError(f"--python: {self.python} is not a working Python 3.8 or later.") from error

    def identity(self) -> dict[str, str]:
        return self._survey([])["versions"]

    def is_ready(self, modules: list[str]) -> bool:
        survey = self._survey(modules)
        if wrong := [
            f"{name}=={version}"
            for name, version in self.pins.items()
            if not _is_version(survey["versions"].get(name, ""), version)
        ]:
            raise UserError(
                f"--runtime local lacks {', '.join(wrong)}. "
                f"Run `{self.python} -m pip install --no-deps {' '.join(wrong)}`, or use --runtime docker."
            )
        if missing := survey["missing"]:
            advice = " ".join(packages.advice(missing, survey["versions"]["python"]))
            raise UserError(f"--runtime local lacks {', '.join(missing)}. {advice} Or use --runtime docker.")
        return True

    def prepare(self, modules: list[str], sink: Sink) -> dict[str, str]:
        self.is_ready(modules)
        return self.identity()

    def with_packages(self, packages: tuple[str, ...]) -> "LocalRuntime":
        return LocalRuntime(self.python, packages)

    def gpus(self) -> list[str]:
        return visible_gpus()

    def run(self, job: Job, sink: Sink) -> int:
        return processes.run([self.python, *job.arguments], _environment(job), job, sink)

    def interact(self, job: Job, command: list[str]) -> int:
        launcher, environment = job.writable / "bin" / "python", _environment(job)
        launcher.parent.mkdir(exist_ok=True)
        launcher.write_text(f'#!/bin/sh\nexec {shlex.quote(self.python)} "$@"\n')  # a link would leave its environment
        launcher.chmod(0o755)
        environment["PATH"] = os.pathsep.join([str(launcher.parent), environment.get("PATH", os.defpath)])
        return processes.interact(command, environment, job)


def _environment(job: Job) -> dict[str, str]:
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("HFPL_")}
    return inherited | job.environment | processes.device_variables(job)


def _is_version(installed: str, pinned: str) -> bool:
    """As pip compares them: 1.32 is 1.32.0, and a pin without a local part, such as +cpu, accepts any."""
    try:
        return SpecifierSet(f"=={pinned}").contains(installed, prereleases=True)
    except (InvalidSpecifier, InvalidVersion):
        return installed == pinned
