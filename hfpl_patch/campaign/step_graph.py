"""The steps of many runs, each once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from hfpl_patch.core.files import digest
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.manifest.model import Resources
from hfpl_patch.pipeline.planning.disk import StepDisk, estimate
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep
from hfpl_patch.pipeline.records import needs
from hfpl_patch.pipeline.records.facts import StepRecord

Context = Callable[[int, PlannedStep], object]  # of a run's step: all else that decides its result
SMOKE = Resources(gpus=1, cpus=1, memory_gb=6, hours=1)
TRIAL_HOURS = 2


@dataclass
class Node:
    step: PlannedStep
    reads: dict[str, set[str]]  # by the key of each step that it needs: the names of the outputs
    resources: Resources
    disk: StepDisk
    runs: list[int] = field(default_factory=list)

    @property
    def inputs(self) -> list[str]:
        return list(self.reads)

    def gpus(self, available: int) -> int:
        """How many of a machine's GPUs it takes."""
        return min(self.resources.gpus, available if self.step.max_gpus is None else self.step.max_gpus, available)


@dataclass
class Graph:
    plans: list[Plan]
    nodes: dict[str, Node]  # by key; inputs come first
    keys: list[dict[str, str]]  # per run: step name -> key

    def remaining(self, finished: Mapping[str, StepRecord]) -> list[str]:
        """List what must run, given the finished steps: the others, and those whose freed outputs they read."""
        todo = {key for keys in self.remaining_by_run(finished) for key in keys}
        return [key for key in self.nodes if key in todo]

    def remaining_by_run(self, finished: Mapping[str, StepRecord]) -> list[list[str]]:
        """A finished run has none, even while another has a step that they share run again."""
        found = []
        for plan, keys in zip(self.plans, self.keys, strict=True):
            records = {name: finished[key] for name, key in keys.items() if key in finished}
            found.append([keys[name] for name in needs.remaining(plan.steps, records)])
        return found

    def disk_gb(self, keys: list[str]) -> float:
        return sum(self.nodes[key].disk.total for key in keys)


def build(plans: list[Plan], context: Context | None = None, datasets: list[Dataset] | None = None) -> Graph:
    """Merge the steps that the plans share. Without `context`, only the plans decide which those are.

    `datasets`, one for each plan, make the estimates of disk exact.
    """
    graph = Graph(plans, {}, [])
    for index, plan in enumerate(plans):
        keys: dict[str, str] = {}
        disk = estimate(plan, datasets[index] if datasets else None)
        for step in plan.steps:
            inputs = {path: keys[source.step] for path, source in step.inputs.items()}
            rest = context(index, step) if context else _planned_context(plan, step)
            keys[step.name] = key = f"{step.name}-{digest([step.definition, inputs, rest])[:12]}"
            if key not in graph.nodes:
                reads: dict[str, set[str]] = {}
                for source in step.inputs.values():
                    reads.setdefault(keys[source.step], set()).add(source.name)
                graph.nodes[key] = Node(
                    step=step,
                    reads=reads,
                    resources=_resources(plan, step),
                    disk=disk[step.name],
                )
            graph.nodes[key].runs.append(index)
        graph.keys.append(keys)
    return graph


def _planned_context(plan: Plan, step: PlannedStep) -> object:
    request = plan.request
    data = [request.dataset, plan.pipeline.lists, request.prefix, request.subset]
    splits = {split: [*data, request.split if split == "eval" else split] for split in step.splits}
    return [step.spec.repository, step.given_weights, splits]


def _resources(plan: Plan, step: PlannedStep) -> Resources:
    if plan.request.smoke:
        return SMOKE.model_copy(update={"gpus": step.ranks}) if step.ranks else SMOKE
    if plan.request.trial:
        return step.resources.model_copy(update={"hours": min(step.resources.hours, TRIAL_HOURS)})
    return step.resources.model_copy(update={"hours": step.resources.hours * plan.pipeline.time_factor})
