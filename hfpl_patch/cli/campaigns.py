"""How `reproduce` and `status` print a campaign."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hfpl_patch.campaign.progress import STATES, Progress
from hfpl_patch.cli.common import print_table
from hfpl_patch.cli.trial import print_projections
from hfpl_patch.core.workspace import Workspace

if TYPE_CHECKING:  # `status` needs neither, and they load numpy
    from hfpl_patch.campaign.outlook import Outlook
    from hfpl_patch.campaign.summary import Figures, Summary
    from hfpl_patch.scoring.scores import Scores

MOST_RUNS_LISTED = 24  # in a dry run, which has a line for each pipeline too


def print_summary(summary: Summary) -> None:
    print(*summary.about, sep="\n", end="\n\n")
    if not summary.pipelines or len(summary.runs) <= MOST_RUNS_LISTED:
        _print_runs(summary)
    else:
        print("To list the single runs, pass --json, or choose fewer with --baseline or --seeds.")
    if summary.pipelines and summary.steps.remaining:
        _print_outlook(summary.pipelines)
    steps = summary.steps
    print(f"\nRuns: {len(summary.runs)}")
    print(f"Steps: {steps.total} in all, {steps.distinct} after sharing, {steps.finished} of those finished")
    if steps.remaining:
        kept = "every output is kept" if summary.keep == "all" else "intermediate files are deleted on the way"
        print(f"Disk: at most about {summary.disk_gb:,.0f} GB for the {steps.remaining} steps that are left, if {kept}")
    if summary.requests:
        print()
        print_table(
            ("JOBS", "ASK SLURM FOR", "STEPS"),
            ((request.jobs, _as_flags(request.options), ", ".join(request.steps)) for request in summary.requests),
        )
    for pipeline, projections in summary.trials.items():
        print_projections(pipeline, projections)
    if summary.report:
        print(f"Report: {summary.report}")
    elif summary.campaign:
        print(f"Campaign {summary.campaign}: {steps.submitted} jobs submitted, {steps.kept} queued before.")
        print("Follow it with `hfpl-patch status`. Its last job writes the report.")


def _print_runs(summary: Summary) -> None:
    def score(scores: Scores | Figures | None) -> str:
        return f"{scores.J:.1f}" if scores and scores.J is not None else ""

    print_table(
        ("RUN", "STEPS", "STATE", "SMOKE J" if summary.smoke else "J", "PUBLISHED"),
        (
            (
                run.label,
                f"{run.steps.finished}/{run.steps.total}",
                f"{run.status} {run.at}".strip(),
                score(run.scores),
                score(run.published),
            )
            for run in summary.runs
        ),
    )


def _print_outlook(pipelines: list[Outlook]) -> None:
    print()
    print_table(
        ("PIPELINE", "RUNS", "STEPS LEFT", "DISK (GB)", "HOURS", "GPU-HOURS", "HOURS FROM", "MISSING"),
        (
            (
                each.pipeline,
                each.runs,
                each.steps,
                *(f"{figure:,.0f}" for figure in (each.disk_gb, each.hours, each.gpu_hours)),
                each.hours_from if each.steps else "",
                ", ".join(each.missing),
            )
            for each in pipelines
        ),
    )
    print("\nThe disk is for keeping every output, and the hours are for one step after another.")
    if any(each.steps and each.hours_from != "trial" for each in pipelines):
        print(
            "An upper limit adds up the time that the steps reserve. "
            "To measure the real time, run the command once with --trial in place of --dry-run."
        )
    if missing := {name: advice for each in pipelines for name, advice in each.missing.items()}:
        print("\nGet these before you start:", *(f"  {name}: {advice}" for name, advice in missing.items()), sep="\n")


def _as_flags(options: dict[str, bool | int | str]) -> str:
    shown = {**options, "time": "{}:{:02d}:00".format(*divmod(int(options["time"]), 60))}
    return " ".join(f"--{key}" if value is True else f"--{key}={value}" for key, value in shown.items())


def campaign_facts(workspace: Workspace, progress: Progress) -> dict[str, Any]:
    return {
        "name": progress.campaign.name,
        "executor": progress.campaign.executor,
        "state": progress.state,
        "steps": dict(progress.counts),
        "notes": progress.notes,
        "failures": progress.failures(workspace),
    }


def print_campaigns(workspace: Workspace, progresses: list[Progress]) -> None:
    shown = [state for state in reversed(STATES) if any(progress.counts[state] for progress in progresses)]
    print_table(
        ("CAMPAIGN", "EXECUTOR", "STATE", "RUNS FINISHED", "STEPS"),
        (
            (
                progress.campaign.name,
                progress.campaign.executor,
                progress.state,
                f"{sum(state == 'finished' for state, _ in progress.runs())}/{len(progress.campaign.runs)}",
                ", ".join(f"{progress.counts[state]} {state}" for state in shown if progress.counts[state]),
            )
            for progress in progresses
        ),
    )
    for progress in progresses:
        for note in progress.notes:
            print(f"{progress.campaign.name}: {note}")
        for key, error in progress.failures(workspace).items():
            print(f"{progress.campaign.name}: {error.splitlines()[0]} See {workspace.jobs / key}")
