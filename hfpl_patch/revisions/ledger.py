"""The ledger: our files as a maintainer last declared them, and the corrections so far.

A step's identity holds only how its code differs from the declared files. So a declared change keeps every finished
step, unless it comes with a correction, and a change that nobody declared reruns the steps that could depend on it.
"""

import functools
from pathlib import Path
from typing import Literal

import yaml

from hfpl_patch.core.files import PACKAGE
from hfpl_patch.patching.git import blob_hash
from hfpl_patch.readers.yaml_files.documents import Model
from hfpl_patch.readers.yaml_files.tree import Loader

FILE = Path(__file__).with_name("ledger.yaml")
TOOLS = (
    "adapters",
    "readers",
    "scoring",
)  # the parts of this package that steps run, but that are not copied into checkouts


class Correction(Model):
    """A change that makes finished steps run again. An empty list stands for all."""

    name: str
    reason: str
    repositories: list[str] = []
    steps: list[str] = []

    def applies_to(self, repository: str | None, step: str) -> bool:
        if self.repositories and repository not in self.repositories:
            return False
        return not self.steps or step in self.steps


class Patched(Model):
    """The files that a bundled series or overlay changes, each with its blob hash after the last patch."""

    commit: str
    files: dict[str, str]


class Ledger(Model):
    version: Literal[1]
    corrections: list[Correction]
    injected: dict[str, str]
    tools: dict[str, str]
    patched: dict[str, Patched]

    def patched_files(self, repository: str, commit: str) -> dict[str, str] | None:
        """None for a repository or a pin that is not bundled."""
        entry = self.patched.get(repository)
        if entry is None or entry.commit != commit:
            return None
        return entry.files


@functools.cache
def load() -> Ledger:
    return Ledger.model_validate(yaml.load(FILE.read_text(), Loader))


def tool_files() -> dict[str, str]:
    """The blob hash of each file of the adapters and the scorer, as they are now."""
    paths = sorted(path for part in TOOLS for path in (PACKAGE / part).rglob("*.py"))
    return {path.relative_to(PACKAGE).as_posix(): blob_hash(path.read_bytes()) for path in paths}


@functools.cache
def undeclared_tools(part: str) -> dict[str, str | None]:
    """The files of one of TOOLS that differ from the ledger."""
    changes = differences(load().tools, tool_files())
    return {path: blob for path, blob in changes.items() if path.startswith(f"{part}/")}


def differences(before: dict[str, str], after: dict[str, str]) -> dict[str, str | None]:
    """The paths whose hashes differ, each with its new hash; None for a file that is gone."""
    return {path: after.get(path) for path in sorted({*before, *after}) if before.get(path) != after.get(path)}
