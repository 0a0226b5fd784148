"""Keeps a campaign's intermediates within a budget, by letting only some runs hold theirs at one time."""

import heapq
import statistics
from dataclasses import dataclass

from hfpl_patch.campaign.step_graph import Graph, Node
from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.pipeline.space import freeing

KEEP = ("auto", "all", "results")
HEADROOM = 1.1  # by which the free space must exceed the estimate before `auto` keeps everything


@dataclass(frozen=True)
class Holder:
    """Runs that share intermediates. They hold a part of the budget from their first gated step until `keys` end."""

    keys: list[str]  # their steps that make or read an intermediate, in order
    gated: list[str]  # those that make one
    gb: float  # the most that they hold at once
    hours: float


@dataclass(frozen=True)
class Budget:
    keep: str  # "all" or "results"
    lanes: int
    peak_gb: float
    holders: list[Holder]  # none if all is kept
    shared_gb: float = 0  # what the holders may take together

    def admits(self, holder: Holder, others: list[Holder]) -> bool:
        return sum(other.gb for other in others) + holder.gb <= self.shared_gb + 1e-9

    def waits(self) -> dict[str, list[str]]:
        """For an executor that cannot decide as it goes: the steps that must have ended before each gated one starts.

        A holder takes its room from those that are expected to end first, so the budget holds whenever they really do.
        """
        room: list[tuple[float, int, float]] = [(0, -1, self.shared_gb)]  # when it is free, from which holder, how much
        waits: dict[str, list[str]] = {}
        for index, holder in enumerate(self.holders):
            taken, start, after = 0.0, 0.0, []
            while room and taken < holder.gb - 1e-9:
                start, earlier, gb = heapq.heappop(room)
                taken += gb
                if earlier >= 0:
                    after += self.holders[earlier].keys
                if taken > holder.gb:
                    heapq.heappush(room, (start, earlier, taken - holder.gb))
            heapq.heappush(room, (start + holder.hours, index, holder.gb))
            waits |= dict.fromkeys(holder.gated, after)
        return waits


def plan(graph: Graph, todo: list[str], keep: str, lanes: int, free_gb: float) -> Budget:
    """Settle what is kept, and the peak that follows. `lanes` is about how many runs should work at one time."""
    if keep not in KEEP:
        raise UserError(unknown("value of keep", keep, KEEP))
    everything = graph.disk_gb(todo)
    if keep == "all" or (keep == "auto" and everything * HEADROOM <= free_gb):
        return Budget(keep="all", lanes=lanes, peak_gb=everything, holders=[])
    holders = [holder for keys in _connected(graph, todo) if (holder := _holder(graph, keys)).gated]
    sizes = [holder.gb for holder in holders] or [0]
    kept = everything - sum(_passing_gb(graph.nodes[key]) for key in todo)
    # A training saves its weights and its optimiser while it runs.
    trainings = [graph.nodes[key].step for key in todo if graph.nodes[key].step.batch]
    kept += sum(heapq.nlargest(lanes, (2 * step.spec.disk.checkpoint_gb for step in trainings)))
    wanted = min(lanes * statistics.median(sizes), sum(sizes))
    shared = max(min(wanted, free_gb / HEADROOM - kept), *sizes)  # on a small disk, fewer runs work at one time
    return Budget(keep="results", lanes=lanes, peak_gb=kept + shared, holders=holders, shared_gb=shared)


def intermediates(node: Node) -> list[str]:
    """The outputs that are expected to be freed after their last reader."""
    if node.step.is_weights:
        return []
    return [
        name
        for name, output in node.step.outputs.items()
        if not freeing.is_precious(name, output, is_trained=bool(node.step.batch))
        and output.kind != "masks"  # which are small for each photo
        and node.disk.outputs[name] * 1e9 >= freeing.SMALL_BYTES
    ]


def _passing_gb(node: Node) -> float:
    return node.disk.scratch + sum(node.disk.outputs[name] for name in intermediates(node))


def _connected(graph: Graph, todo: list[str]) -> list[list[str]]:
    """Sort the runs into sets that share no intermediate, and list the steps of each."""
    set_of_run = list(range(len(graph.plans)))
    for key in todo:
        if _passing_gb(graph.nodes[key]) > 0:
            joined = {set_of_run[run] for run in graph.nodes[key].runs}
            if len(joined) > 1:
                set_of_run = [min(joined) if number in joined else number for number in set_of_run]
    sets: dict[int, list[str]] = {number: [] for number in set_of_run}
    for key in todo:
        for number in {set_of_run[run] for run in graph.nodes[key].runs}:
            sets[number].append(key)
    return list(sets.values())


def _holder(graph: Graph, keys: list[str]) -> Holder:
    nodes = {key: graph.nodes[key] for key in keys}
    readers = {
        (key, name): {other for other, node in nodes.items() if name in node.reads.get(key, ())}
        for key in keys
        for name in intermediates(nodes[key])
    }
    before: dict[str, set[str]] = {}  # the steps that have surely ended when a step starts
    after: dict[str, set[str]] = {key: set() for key in keys}  # those that have surely not started until it ends
    for key, node in nodes.items():
        before[key] = {earlier for i in node.inputs if i in nodes for earlier in (i, *before[i])}
        for earlier in before[key]:
            after[earlier].add(key)

    def held_during(key: str) -> float:
        possible = set(keys) - after[key]
        outputs = sum(
            nodes[maker].disk.outputs[name]
            for (maker, name), its_readers in readers.items()
            if maker in possible and not {maker, *its_readers} <= before[key]
        )
        return outputs + sum(nodes[other].disk.scratch for other in possible - before[key])

    gated = [key for key in keys if _passing_gb(nodes[key]) > 0]
    involved = {*gated, *(reader for its_readers in readers.values() for reader in its_readers)}
    return Holder(
        keys=[key for key in keys if key in involved],
        gated=gated,
        gb=max((held_during(key) for key in gated), default=0),
        hours=sum(nodes[key].resources.hours for key in involved),
    )
