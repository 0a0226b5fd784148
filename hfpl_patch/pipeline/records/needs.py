"""Decides which steps of a run must run, given the records of those that have finished.

A step that only makes freed or lost files again stays the same step to all that read it, so they stay finished.
Only one that has lost a trained network or the scored predictions starts anew, and takes its readers with it.
"""

from collections.abc import Mapping, Sequence

from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records.facts import StepRecord


def starts_anew(step: PlannedStep, record: StepRecord) -> bool:
    """Whether it has lost a result that the run's scores stand for. Pseudo-labels follow from what is left."""
    return not step.results.isdisjoint(set(record.lost) - {"pseudo-labels"})


def lacks_what_is_wanted(step: PlannedStep, record: StepRecord) -> bool:
    """Whether a finished step must run for its own sake."""
    return not step.results.isdisjoint(record.lost) or (step.is_asked_for and not all(map(record.has, step.outputs)))


def remaining(steps: Sequence[PlannedStep], finished: Mapping[str, StepRecord]) -> list[str]:
    """The names of the steps that must run, in their order. `finished` is by name."""
    todo = {s.name for s in steps if s.name not in finished or lacks_what_is_wanted(s, finished[s.name])}
    for step in reversed(steps):
        for source in step.inputs.values() if step.name in todo else ():
            if source.step in finished and not finished[source.step].has(source.name):
                todo.add(source.step)
    return [step.name for step in steps if step.name in todo]
