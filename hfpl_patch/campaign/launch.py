"""Takes a table's runs through the checks, and hands what is left of them to an executor."""

import os
import socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from hfpl_patch.campaign import budget, finished, local, outcomes, progress, step_graph
from hfpl_patch.campaign.outcomes import Campaign, CampaignRun
from hfpl_patch.campaign.slurm import cluster, submission
from hfpl_patch.campaign.slurm.profile import Profile
from hfpl_patch.campaign.workload import Work, WriteReport
from hfpl_patch.core.errors import UserError, raise_all
from hfpl_patch.core.files import digest
from hfpl_patch.manifest import Manifest
from hfpl_patch.pipeline.planning.disk import free_gb, lack_of_space
from hfpl_patch.pipeline.planning.plan import Plan
from hfpl_patch.pipeline.planning.table_runs import label
from hfpl_patch.pipeline.runs.runner import Runner


@dataclass(frozen=True)
class Local:
    gpus: list[str]
    cpu_jobs: int

    @property
    def lanes(self) -> int:
        return len(self.gpus) or self.cpu_jobs


@dataclass(frozen=True)
class Launched:
    work: Work
    campaign: Campaign
    submitted: int  # Slurm jobs
    kept: int  # those that were in the queue already


def launch(
    manifest: Manifest,
    table: str,
    plans: list[Plan],
    runners: list[Runner],
    executor: Local | Profile,
    check_disk: bool,
    say: Callable[[str], None],
    write_report: WriteReport | None = None,
    keep: str = "auto",
) -> Launched:
    """Start the unfinished steps. On this machine it returns when none can go on; on Slurm, when all are submitted."""
    workspace, name = runners[0].workspace, _name(table, plans, runners[0])
    kind: Literal["local", "slurm"] = "local" if isinstance(executor, Local) else "slurm"
    earlier = outcomes.read(workspace, name)
    if earlier and earlier.executor != kind and progress.of(workspace, earlier).is_active:
        raise UserError(f"{name} is running with --executor {earlier.executor}. Stop it: `hfpl-patch cancel {name}`.")
    try:
        held = outcomes.lock(workspace, name).acquire(timeout=1)
    except TimeoutError:
        raise UserError(f"another `reproduce` is at work on {name}. See `hfpl-patch status`.") from None
    with held:
        queue = cluster.queue(workspace) if kind == "slurm" else {}
        work = _survey(name, manifest, plans, runners, keep=keep, lanes=executor.lanes, write_report=write_report)
        if check_disk:
            raise_all(lack_of_space(workspace, work.budget.peak_gb, "campaign"))
        if keep == "auto" and work.budget.keep == "results":
            say(
                f"Keeping every output would take about {work.graph.disk_gb(work.todo):,.0f} GB, too much for this "
                "disk. So each intermediate file is deleted once no step needs it, as with --keep results."
            )
        jobs = None if isinstance(executor, Local) else submission.Submission(work, executor, queue)
        outcomes.start_afresh(workspace, [key for key in work.todo if not (jobs and key in jobs.ids)])
        campaign = _record(work, name, table, kind)
        if not queue:  # so no job needs them any more
            for old in (workspace.campaigns / name).glob("work-*.pickle"):
                old.unlink()
        file, submitted, kept = work.save(), 0, 0
        if jobs:
            kept = len(jobs.ids)
            submitted = jobs.submit(campaign, earlier, file, say)
        elif isinstance(executor, Local):
            local.execute(work, file, executor.gpus, executor.cpu_jobs, say)
    return Launched(work, campaign, submitted=submitted, kept=kept)


def _name(table: str, plans: list[Plan], runner: Runner) -> str:
    """Name a campaign, the same way for the same command."""
    facts = [sorted(label(plan.request) for plan in plans), runner.environment.get("stack")]
    if runner.dataset.working_copy:
        facts.append(runner.dataset.working_copy.name)
    return f"{plans[0].request.prefix}{table}-{digest(facts)[:6]}"


def _survey(
    name: str,
    manifest: Manifest,
    plans: list[Plan],
    runners: list[Runner],
    *,
    keep: str,
    lanes: int,
    write_report: WriteReport | None,
) -> Work:
    steps = step_graph.build(
        plans, lambda index, step: runners[index].context(step), datasets=[runner.dataset for runner in runners]
    )
    done = finished.verified(steps, runners)
    todo = steps.remaining(done)
    return Work(
        name=name,
        manifest=manifest,
        workspace=runners[0].workspace,
        graph=steps,
        runners=runners,
        todo=todo,
        cleaned=done.keys() & todo,
        budget=budget.plan(steps, todo, keep=keep, lanes=lanes, free_gb=free_gb(runners[0].workspace)),
        write_report=write_report,
        todo_by_run=steps.remaining_by_run(done),
    )


def _record(work: Work, name: str, table: str, executor: Literal["local", "slurm"]) -> Campaign:
    todo = {key: work.graph.nodes[key].inputs for key in work.todo}
    runs = [
        CampaignRun(label=label(plan.request), record=run.name, steps=keys)
        for plan, keys, run in zip(work.graph.plans, work.todo_by_run, work.save_records(), strict=True)
    ]
    campaign = Campaign(
        name=name,
        table=table,
        executor=executor,
        steps=len(work.graph.nodes),
        todo=todo,
        runs=runs,
        host=socket.gethostname(),
        pid=os.getpid(),
        cancelled=False,
    )
    campaign.save(work.workspace)
    return campaign
