"""What a campaign keeps in the workspace: its own record, and how each job went."""

import dataclasses
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from ..files import read_record, write_record
from ..workspace import Workspace

VERSION = 1


@dataclass
class Campaign:
    name: str
    table: str
    executor: str
    steps: int  # distinct ones, finished or not
    todo: dict[str, list[str]]  # of the latest submission: key -> keys of its inputs
    runs: list[dict[str, Any]]  # label, name of the run record, and keys of its steps in `todo`
    host: str
    pid: int
    cancelled: bool = False

    def save(self, workspace: Workspace) -> None:
        write_record(workspace.campaigns / self.name / "campaign.json", VERSION, dataclasses.asdict(self))

    @property
    def report_key(self) -> str:
        return f"report-{self.name}"


def read(workspace: Workspace, name: str) -> Campaign | None:
    content = read_record(workspace.campaigns / name / "campaign.json", VERSION)
    return None if content is None else Campaign(**{key: content[key] for key in content if key != "version"})


def read_all(workspace: Workspace) -> list[Campaign]:
    files = sorted(workspace.campaigns.glob("*/campaign.json"), key=lambda file: file.stat().st_mtime)
    return list(filter(None, (read(workspace, file.parent.name) for file in files)))


def needed_by_others(workspace: Workspace, names: set[str], queue: Container[str]) -> set[str]:
    """The steps of all other campaigns whose report is still in Slurm's queue."""
    others = (other for other in read_all(workspace) if other.name not in names and not other.cancelled)
    return {key for other in others if other.report_key in queue for key in other.todo}


def lock(workspace: Workspace, name: str) -> FileLock:
    """Held while a campaign is submitted, or run on this machine."""
    (workspace.campaigns / name).mkdir(parents=True, exist_ok=True)
    return FileLock(workspace.campaigns / name / "lock")


def _outcome_file(workspace: Workspace, key: str) -> Path:
    return workspace.jobs / key / "outcome.json"


def outcome(workspace: Workspace, key: str) -> dict[str, Any]:
    """`state` is None until the job starts, then running, done, or failed with an `error`."""
    return read_record(_outcome_file(workspace, key), VERSION) or {"state": None}


def set_outcome(workspace: Workspace, key: str, state: str, **more: str) -> None:
    write_record(_outcome_file(workspace, key), VERSION, {"state": state, **more})


def forget_outcome(workspace: Workspace, key: str) -> None:
    _outcome_file(workspace, key).unlink(missing_ok=True)
