"""What a campaign keeps in the workspace: its own record, and how each job went."""

import os
from collections.abc import Container
from pathlib import Path
from typing import Literal

from filelock import FileLock

from hfpl_patch.core import stored
from hfpl_patch.core.stored import Record
from hfpl_patch.core.workspace import Workspace

VERSION = 1
JobState = Literal["running", "done", "failed"]


class CampaignRun(Record):
    label: str
    record: str  # the name of the run's record
    steps: list[str]  # the keys of its steps in `Campaign.todo`


class Campaign(Record):
    name: str
    table: str
    executor: Literal["local", "slurm"]
    steps: int  # distinct ones, finished or not
    todo: dict[str, list[str]]  # of the latest submission: key -> keys of its inputs
    runs: list[CampaignRun]
    host: str
    pid: int
    cancelled: bool

    def save(self, workspace: Workspace) -> None:
        stored.write(_file(workspace, self.name), self, VERSION)

    def without(self, keys: Container[str]) -> "Campaign":
        """This campaign, as if those steps had been finished before its submission."""
        todo = {key: inputs for key, inputs in self.todo.items() if key not in keys}
        runs = [run.model_copy(update={"steps": [key for key in run.steps if key in todo]}) for run in self.runs]
        return self.model_copy(update={"todo": todo, "runs": runs})

    @property
    def report_key(self) -> str:
        return f"report-{self.name}"


class Outcome(Record):
    """How a job went. `state` is None until it starts."""

    state: JobState | None
    error: str = ""


def read(workspace: Workspace, name: str) -> Campaign | None:
    return stored.read_or_warn(_file(workspace, name), Campaign, VERSION)


def _file(workspace: Workspace, name: str) -> Path:
    return workspace.campaigns / name / "campaign.json"


def read_all(workspace: Workspace) -> list[Campaign]:
    """The workspace's campaigns, the oldest first."""
    files = sorted(workspace.campaigns.glob("*/campaign.json"), key=lambda file: file.stat().st_mtime)
    return list(filter(None, (read(workspace, file.parent.name) for file in files)))


def needed_by_others(workspace: Workspace, names: set[str], queue: Container[str]) -> set[str]:
    """The steps of all other campaigns whose report is still in Slurm's queue."""
    others = (other for other in read_all(workspace) if other.name not in names and not other.cancelled)
    return {key for other in others if other.report_key in queue for key in other.todo}


def lock(workspace: Workspace, name: str) -> FileLock:
    """The lock that is held while a campaign is submitted, or run on this machine."""
    (workspace.campaigns / name).mkdir(parents=True, exist_ok=True)
    return FileLock(workspace.campaigns / name / "lock")


def _outcome_file(workspace: Workspace, key: str) -> Path:
    return workspace.jobs / key / "outcome.json"


def outcome(workspace: Workspace, key: str) -> Outcome:
    return stored.read_or_warn(_outcome_file(workspace, key), Outcome, VERSION) or Outcome(state=None)


def set_outcome(workspace: Workspace, key: str, state: JobState, error: str | None = None) -> None:
    content = Outcome(state=state) if error is None else Outcome(state=state, error=error)
    stored.write(_outcome_file(workspace, key), content, VERSION)


def start_afresh(workspace: Workspace, keys: list[str]) -> None:
    """Forget how these jobs went. For the campaigns that one of them was done for, it stays done."""
    done = {key for key in keys if outcome(workspace, key).state == "done"}
    for campaign in read_all(workspace) if done else ():
        if not done.isdisjoint(campaign.todo):
            file = _file(workspace, campaign.name)
            before = file.stat()
            campaign.without(done).save(workspace)
            os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))  # by which campaigns are listed
    for key in keys:
        forget_outcome(workspace, key)


def forget_outcome(workspace: Workspace, key: str) -> None:
    _outcome_file(workspace, key).unlink(missing_ok=True)
