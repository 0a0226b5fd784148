"""Simulated GPUs for tests: a Python whose torch has them, and an nvidia-smi that lists them.

    simulated_gpu.install(tmp_path / "gpus").cli("run", "seam", "--smoke", "--data", data)

The simulation itself is in site/, and is loaded only by that Python. See README.md here.
"""

import json
import os
import shlex
import subprocess
import sys
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.version import Version

from tests import nvidia_smi, support

SITE = Path(__file__).parent / "site"
TWO_CARDS = (nvidia_smi.RTX_3090, nvidia_smi.RTX_3090)
LAUNCHER = """#!/bin/sh
export SIMULATED_GPUS={folder} SIMULATED_PYTHON={launcher}
export PYTHONPATH={site}${{PYTHONPATH:+:$PYTHONPATH}}
exec {python} "$@"
"""


@dataclass(frozen=True)
class SimulatedGpus:
    python: Path
    options: list[str]  # for `run`, `doctor` and `reproduce`
    environment: dict[str, str]
    journal: Path

    def cli(self, *arguments, status=0, **environment):
        """Run hfpl-patch with its steps on all of these GPUs."""
        return support.cli(*arguments, *self.options, status=status, **(self.environment | environment))

    def run(self, *arguments, status=0, cwd=None, **environment):
        """Run the Python that has these GPUs."""
        environment = os.environ | self.environment | environment
        result = subprocess.run([self.python, *arguments], capture_output=True, text=True, cwd=cwd, env=environment)
        assert result.returncode == status, result.stderr[-4000:]
        return result

    def used_in(self, folder):
        """The cards, by nvidia-smi's index, on which processes in or below `folder` convolved or multiplied."""
        folder = Path(folder).resolve()
        return {entry["card"] for entry in self._entries("used") if Path(entry["cwd"]).is_relative_to(folder)}

    def faults(self):
        """The message of every error that the GPUs raised, including those that a script swallowed."""
        return [entry["message"] for entry in self._entries("fault")]

    def _entries(self, event):
        entries = map(json.loads, self.journal.read_text().splitlines())
        return [entry for entry in entries if entry["event"] == event]


def install(
    folder, cards=TWO_CARDS, *, capacity_mib=None, narrow=False, interpreter=(sys.executable,), **nvidia_smi_options
):
    """Write the two programs into `folder`.

    Args:
        cards: As for `nvidia_smi.install`.
        capacity_mib: Run out of memory at this size, whatever size the cards report.
        narrow: Let convolutions read only a few channels. This is much quicker, and every number is wrong.
        interpreter: The command that runs Python, such as that of `preloaded.server`.
    """
    if Version(version("torch")) < Version("2.9"):
        pytest.skip("the simulation is written for the torch of the images, 2.9 and later")
    folder = Path(folder).resolve()
    path = nvidia_smi.install(folder, *cards, **nvidia_smi_options)
    (folder / "settings.json").write_text(json.dumps({"capacity_mib": capacity_mib, "narrow": narrow}))
    journal = folder / "journal.jsonl"
    journal.write_text("")
    python = folder / "simulated-python"
    places = {"folder": folder, "launcher": python, "site": SITE}
    quoted = {name: shlex.quote(str(place)) for name, place in places.items()}
    python.write_text(LAUNCHER.format(python=shlex.join(interpreter), **quoted))
    python.chmod(0o755)
    indices = ",".join(str(index) for index in range(len(cards)))
    return SimulatedGpus(
        python=python,
        options=["--runtime", "local", "--python", str(python), "--gpus", indices],
        environment={"PATH": path, "CUDA_VISIBLE_DEVICES": indices},
        journal=journal,
    )
