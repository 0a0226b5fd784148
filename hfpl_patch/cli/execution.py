"""Takes a runner through a plan, showing each step and keeping the record current."""

import contextlib
from typing import Any

from ..pipeline import record
from ..pipeline.plan import Plan
from ..pipeline.runner import Runner, StartOver
from .common import print_json
from .display import console, step_display


def execute(plan: Plan, runner: Runner, as_json: bool = False, quiet: bool = False) -> dict[str, Any]:
    """Returns the record. With `as_json` it is printed, after a failure too; `quiet` hides the steps' logs."""
    failed = None
    try:
        while step := next((step for step in plan.steps if step.name not in runner.results), None):
            record.save(runner.workspace.runs, record.describe(plan, runner))
            try:
                with step_display(f"[{len(runner.results) + 1}/{len(plan.steps)}] {step.name}", quiet) as sink:
                    result = runner.run(step, sink, (lambda _: None) if quiet else console.print)
            except StartOver:
                runner.results.clear()
                continue
            except Exception:
                failed = step.name
                raise
            outcome = "cached" if result.cached else f"done in {result.record['seconds']} s"
            console.print(f"{step.name}: {outcome}")
    finally:
        description = record.describe(plan, runner, failed)
        with contextlib.suppress(*[OSError] * bool(failed)):  # on a full disk, the step's error says more
            description["record"] = str(record.save(runner.workspace.runs, description))
        if as_json:
            print_json(description)
    return description
