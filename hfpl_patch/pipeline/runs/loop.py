"""The one loop that takes a runner through a plan: for a single run, the demo, and each job of a campaign."""

import os
import shlex
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import BUNDLED, PACKAGE
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.events import Listener, Note, Output, Progress, RunEnded, RunStarted, StepFinished, StepStarted
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep
from hfpl_patch.pipeline.records import run_records
from hfpl_patch.pipeline.records.facts import Reading, Run
from hfpl_patch.pipeline.runs import describing
from hfpl_patch.pipeline.runs.reruns import AtStake
from hfpl_patch.pipeline.runs.runner import Runner, StartOver, StepFailed

Save = Callable[[str | None], Run]  # stores the run's record, given the name of the step that has failed


def execute(
    plan: Plan, runner: Runner, on_event: Listener, *, only: PlannedStep | None = None, save: Save | None = None
) -> Run:
    """Run the plan's unfinished steps, keep the run's record current, and return it.

    A campaign's job gives its step as `only`, and a `save` that also updates the other runs which share that step.
    """

    def save_own(failed: str | None) -> Run:
        return run_records.save(runner.workspace.runs, describing.describe(plan, runner, failed))

    save = save or save_own
    on_event(RunStarted(plan.request))
    runner.survey(plan.steps)  # so the record has all finished steps from the start, whenever the run is stopped
    waiting, failed = [step for step in plan.steps if only is None or step.name == only.name], None
    try:
        while waiting:
            step = waiting[0]
            try:
                saved = save(None)
                _run_step(plan, runner, step, on_event)
                waiting.pop(0)
            except StartOver:
                if only is not None:
                    failed = step.name
                    raise UserError(
                        f"an input of {step.name} was cleaned or changed after the submission. Repeat the command."
                    ) from None
                waiting = _survey_again(plan, runner, on_event)
            except Exception as error:
                failed = step.name
                if isinstance(error, StepFailed) and step.arguments and not step.is_weights:
                    error.suggest(_shell_command(runner, step, saved))
                raise
    finally:
        try:
            run = save(failed)
        except (OSError, UserError):
            if failed is None:
                raise
            run = describing.describe(plan, runner, failed)  # on a full disk, the step's own error says more
        on_event(RunEnded(run))
    return run


def _shell_command(runner: Runner, step: PlannedStep, run: Run) -> str:
    usual = Workspace.at(Path(os.environ["HFPL_WORKSPACE"]) if os.environ.get("HFPL_WORKSPACE") else None)
    words = ["hfpl-patch", "shell", run.name, step.name]
    if runner.workspace not in (usual, usual.demo):
        words += ["--workspace", str(runner.workspace.root)]
    files = {checkout.declared_in for checkout in runner.checkouts.values()}
    own = next((file for file in files if file.parent != BUNDLED and not file.is_relative_to(PACKAGE)), None)
    if own and not os.environ.get("HFPL_MANIFEST"):
        words += ["--manifest", str(own)]
    if runner.machine.python:
        words += ["--python", runner.machine.python]
    return shlex.join(words)


def _survey_again(plan: Plan, runner: Runner, on_event: Listener) -> list[PlannedStep]:
    """The steps that must run, now that an input has vanished under the run."""
    done = {name for name, result in runner.results.items() if not result.cached}
    todo = runner.survey(plan.steps)
    runner.results = {name: replace(result, cached=name not in done) for name, result in runner.results.items()}
    at_stake = AtStake()
    at_stake.add(plan, runner)
    if message := at_stake.message():
        on_event(Note(message))
    return [step for step in plan.steps if step.name in todo]


def _run_step(plan: Plan, runner: Runner, step: PlannedStep, on_event: Listener) -> None:
    def pass_on(chunk: bytes) -> None:
        on_event(Output(step.name, chunk))

    def report(now: Reading) -> None:
        on_event(Progress(step.name, now.completed, now.total, loss=now.loss, seconds_left=now.seconds_left))

    def note(text: str) -> None:
        on_event(Note(text))

    if any(source.step not in runner.results for source in step.inputs.values()):
        raise StartOver
    names = [planned.name for planned in plan.steps]
    on_event(StepStarted(step.name, number=names.index(step.name) + 1, total=len(names)))
    result = runner.run(step, pass_on, note, report)
    on_event(StepFinished(step.name, cached=result.cached, seconds=result.record.seconds))
