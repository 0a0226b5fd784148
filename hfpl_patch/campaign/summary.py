"""What `reproduce` says about a campaign, before it starts or after."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from hfpl_patch.campaign import budget, finished, progress, step_graph
from hfpl_patch.campaign.finished import Finished
from hfpl_patch.campaign.outlook import Outlook
from hfpl_patch.campaign.slurm import cluster
from hfpl_patch.campaign.slurm.profile import Amounts, Options, Profile
from hfpl_patch.core.stored import Record
from hfpl_patch.manifest import Manifest
from hfpl_patch.pipeline.planning import table_runs
from hfpl_patch.pipeline.planning.table_runs import Entry
from hfpl_patch.pipeline.records import initial_weights, run_records
from hfpl_patch.pipeline.records.facts import Projection
from hfpl_patch.scoring.scores import Scores

if TYPE_CHECKING:
    from hfpl_patch.campaign.launch import Launched


class Figures(Record):
    """The paper's scores, or those of a method outside it. For these, and for CAMs, there is only J."""

    J: float | None
    F: float | None
    JF: float | None = Field(alias="J&F")


class StepCounts(Record):
    total: int
    finished: int
    distinct: int = 0  # after sharing
    remaining: int = 0
    submitted: int = 0  # to Slurm, by this command
    kept: int = 0  # in Slurm's queue already


class RunSummary(Record):
    """One run of a campaign. Its JSON also has the fields of its request."""

    label: str
    status: str
    at: str  # the step at which it stands, unless it is finished
    steps: StepCounts
    scores: Scores | None  # of its last step
    published: Figures | None
    record: Path | None = None


class JobRequest(Record):
    """What some jobs would ask Slurm for."""

    options: Options
    jobs: int
    steps: list[str]


class Summary(Record):
    """What `reproduce --json` prints."""

    table: str
    about: list[str]
    smoke: bool
    runs: list[RunSummary]
    steps: StepCounts
    disk_gb: float  # the peak that the remaining steps add
    keep: str  # "all" or "results"
    campaign: str | None = None  # None in a dry run
    failures: dict[str, str] = {}  # by the key of the step
    report: Path | None = None  # None while jobs are in Slurm's queue
    trials: dict[str, list[Projection]] = {}  # by pipeline: of each step, the run in which it is projected longest
    requests: list[JobRequest] = []  # in a dry run for Slurm
    pipelines: list[Outlook] = []  # in a dry run

    @property
    def unfinished(self) -> list[RunSummary]:
        return [run for run in self.runs if run.status != "finished"]


def outcome(table: str, entries: list[Entry], launched: Launched, report: Path | None) -> Summary:
    """Summarise a campaign that has ended, or has been submitted."""
    work = launched.work
    now = progress.of(work.workspace, launched.campaign)
    done = finished.verified(work.graph, work.runners)
    left = work.graph.remaining(done)
    room = budget.plan(work.graph, left, keep=work.budget.keep, lanes=work.budget.lanes, free_gb=math.inf)
    summary = describe(work.manifest, table, entries=entries, steps=work.graph, done=done, room=room)
    runs = [
        run.model_copy(update={"status": state, "at": step, "record": work.workspace.runs / f"{stored.record}.json"})
        for run, stored, (state, step) in zip(summary.runs, launched.campaign.runs, now.runs(), strict=True)
    ]
    if entries[0].request.trial:
        summary = summary.model_copy(update={"trials": _trials(runs)})
    return summary.model_copy(
        update={
            "runs": runs,
            "steps": summary.steps.model_copy(update={"submitted": launched.submitted, "kept": launched.kept}),
            "campaign": launched.campaign.name,
            "failures": now.failures(work.workspace),
            "report": report,
        }
    )


def requests(site: Profile, steps: step_graph.Graph, todo: list[str], has_gpus: bool) -> list[JobRequest]:
    """Each distinct request. At submission, the cluster's largest node may still cap it."""
    site = site.model_copy(update={"sbatch": {**cluster.default_options(), **site.sbatch}})
    alike: dict[tuple[tuple[str, bool | int | str], ...], list[str]] = {}
    for node in (steps.nodes[key] for key in todo):
        max_gpus = node.step.max_gpus if has_gpus else 0
        options = site.options(node.step.name, node.resources, max_gpus, largest=Amounts.model_validate({}))
        alike.setdefault(tuple(options.items()), []).append(node.step.name)
    return [
        JobRequest(options=dict(options), jobs=len(names), steps=list(dict.fromkeys(names)))
        for options, names in alike.items()
    ]


def _trials(runs: list[RunSummary]) -> dict[str, list[Projection]]:
    longest: dict[str, dict[str, Projection]] = {}
    for run in filter(None, (run_records.read(run.record) for run in runs if run.record)):
        for projection in run.projections:
            steps = longest.setdefault(run.pipeline, {})
            if projection.step not in steps or projection.hours > steps[projection.step].hours:
                steps[projection.step] = projection
    return {pipeline: list(steps.values()) for pipeline, steps in longest.items()}


def describe(
    manifest: Manifest,
    table: str,
    *,
    entries: list[Entry],
    steps: step_graph.Graph,
    done: Finished,
    room: budget.Budget,
) -> Summary:
    """Summarise a campaign by its finished steps."""
    todo = steps.remaining(done)
    by_run = zip(entries, steps.keys, steps.remaining_by_run(done), strict=True)
    return Summary(
        table=table,
        about=[". ".join(filter(None, [t.title, t.note])) for t in table_runs.named(manifest, table)],
        smoke=entries[0].request.smoke,
        runs=[_run(manifest, entry, keys, done, left) for entry, keys, left in by_run],
        steps=StepCounts(
            total=sum(map(len, steps.keys)),
            distinct=len(steps.nodes),
            finished=len(steps.nodes) - len(todo),
            remaining=len(todo),
        ),
        disk_gb=round(room.peak_gb, 1),
        keep=room.keep,
    )


def _run(manifest: Manifest, entry: Entry, keys: dict[str, str], done: Finished, left: list[str]) -> RunSummary:
    last, count = next(reversed(keys)), len(keys) - len(left)
    scores = published = None
    if keys[last] in done and (found := done[keys[last]].scores) and not entry.request.trial:
        scores = Scores.model_validate({**found.headline, "smoke": entry.request.smoke})
    if entry.published and not _has_other_weights(manifest, keys, done):
        published = Figures.model_validate(dict(zip(("J", "F", "J&F"), entry.published.of(last), strict=True)))
    return RunSummary(
        label=table_runs.label(entry.request),
        status="finished" if count == len(keys) else "planned",
        at="",
        steps=StepCounts(total=len(keys), finished=count),
        scores=scores,
        published=published,
        **dataclasses.asdict(entry.request),
    )


def _has_other_weights(manifest: Manifest, keys: dict[str, str], done: Finished) -> bool:
    """Whether a file that was copied in by hand has turned out not to be the published one."""
    checked = {name: done.get(keys.get(f"weights-{name}", "")) for name in manifest.weights}
    return any(
        initial_weights.described(manifest.weights[name], record.identity["weights"]).origin == "other"
        for name, record in checked.items()
        if record and record.identity.get("weights")
    )
