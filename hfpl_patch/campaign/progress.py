"""How far the workspace's campaigns are, and how to stop them."""

import os
import signal
import socket
from collections import Counter
from dataclasses import dataclass

from hfpl_patch.campaign import outcomes
from hfpl_patch.campaign.outcomes import Campaign
from hfpl_patch.campaign.slurm import cluster
from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.core.workspace import Workspace

# A run is in the first of these states that one of its steps is in. Stopped: cancelled, killed or never submitted.
STATES = ("failed", "running", "queued", "unknown", "stopped", "blocked", "done")
EXPECTED_WAITS = ("None", "Dependency", "Priority", "Resources", "BeginTime")
STOP_TIMEOUT = 120  # seconds


@dataclass(frozen=True)
class Progress:
    campaign: Campaign
    steps: dict[str, str]  # by key
    is_active: bool
    notes: list[str]

    @property
    def counts(self) -> Counter[str]:
        return Counter(self.steps.values()) + Counter(done=self.campaign.steps - len(self.steps))

    @property
    def state(self) -> str:
        if self.is_active:
            return "running"
        if set(self.steps.values()) <= {"done"}:
            return "finished"
        if self.campaign.cancelled:
            return "cancelled"
        return next((state for state in ("unknown", "failed") if self.counts[state]), "stopped")

    def runs(self) -> list[tuple[str, str]]:
        """Each run's state, and the step that it is at."""
        result = []
        for run in self.campaign.runs:
            left = [(self.steps[key], key.rpartition("-")[0]) for key in run.steps if self.steps[key] != "done"]
            result.append(min(left, key=lambda step: STATES.index(step[0]), default=("finished", "")))
        return result

    def failures(self, workspace: Workspace) -> dict[str, str]:
        return {key: outcomes.outcome(workspace, key).error for key in self.steps if self.steps[key] == "failed"}


def is_driven(workspace: Workspace, campaign: Campaign) -> bool:
    try:
        with outcomes.lock(workspace, campaign.name).acquire(timeout=0):
            return False
    except TimeoutError:
        return True


def of(workspace: Workspace, campaign: Campaign) -> Progress:
    jobs: dict[str, cluster.Queued] = {}
    notes, ended = [], "stopped"
    if campaign.executor == "slurm" and any(outcomes.outcome(workspace, k).state != "done" for k in campaign.todo):
        try:
            queue = {key: job for key, job in cluster.queue(workspace).items() if key in campaign.todo}
            jobs = {key: job for key, job in queue.items() if job.can_finish}
            reasons = Counter(job.reason for job in queue.values() if job.state == "PENDING")
            notes = [f"{count} jobs wait for: {why}" for why, count in reasons.items() if why not in EXPECTED_WAITS]
        except UserError as error:
            notes, ended = [str(error)], "unknown"
    driven = campaign.executor == "local" and is_driven(workspace, campaign)
    steps: dict[str, str] = {}
    for key, inputs in campaign.todo.items():
        outcome, job = outcomes.outcome(workspace, key).state, jobs.get(key)
        if outcome == "done" or (outcome == "failed" and not (job and job.state == "PENDING")):
            steps[key] = outcome
        elif any(steps.get(i) in ("failed", "blocked") for i in inputs):
            steps[key] = "blocked"
        elif job:
            steps[key] = "running" if job.state == "RUNNING" else "queued"
        else:
            steps[key] = (outcome or "queued") if driven else ended
    return Progress(campaign, steps, not {"running", "queued"}.isdisjoint(steps.values()), notes)


def run_states(progresses: list[Progress]) -> dict[str, str]:
    """The state of each run that waits in a campaign or works in it, by name. Its record alone cannot tell."""
    return {
        run.record: f"{state} {step}"
        for progress in progresses
        for run, (state, step) in zip(progress.campaign.runs, progress.runs(), strict=True)
        if state in ("running", "queued")
    }


def of_all(workspace: Workspace) -> list[Progress]:
    return [of(workspace, campaign) for campaign in outcomes.read_all(workspace)]


def cancel(workspace: Workspace, target: str) -> list[str]:
    """Stop the campaigns that `target` names. Steps that another campaign waits for go on. Returns those stopped."""
    known = outcomes.read_all(workspace)
    chosen = [campaign for campaign in known if target in ("all", campaign.name, campaign.table)]
    if not chosen and target != "all":
        raise UserError(unknown("campaign", target, {name for c in known for name in (c.name, c.table)}))
    stopped = [campaign for campaign in chosen if _stop_driver(workspace, campaign)]
    if on_slurm := [campaign for campaign in chosen if campaign.executor == "slurm"]:
        queue = cluster.queue(workspace)
        wanted = {key for campaign in on_slurm for key in (*campaign.todo, campaign.report_key)}
        wanted -= outcomes.needed_by_others(workspace, {campaign.name for campaign in chosen}, queue)
        cluster.cancel(job for key, job in queue.items() if key in wanted or target == "all")
        stopped += [c for c in on_slurm if c not in stopped and not queue.keys().isdisjoint(c.todo)]
    for campaign in chosen:
        campaign.model_copy(update={"cancelled": True}).save(workspace)
    return [campaign.name for campaign in stopped]


def _stop_driver(workspace: Workspace, campaign: Campaign) -> bool:
    if not is_driven(workspace, campaign):
        return False
    if campaign.host != socket.gethostname():
        raise UserError(f"`reproduce` is at work on {campaign.name} on {campaign.host}. Cancel it there.")
    os.kill(campaign.pid, signal.SIGTERM)
    with outcomes.lock(workspace, campaign.name).acquire(timeout=STOP_TIMEOUT):
        return True
