"""Looks at this machine for a run or a campaign: its GPUs, and the runtime that fits them."""

from dataclasses import dataclass, field

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.events import Listener, Note
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.runtimes import nvidia, stacks
from hfpl_patch.runtimes.base import Runtime, select_gpus


@dataclass(frozen=True)
class Setup:
    runtime: Runtime
    gpus: list[str]
    problems: list[str] = field(default_factory=list)  # the checks list them with their own
    machine: Machine = field(default_factory=Machine)
    card_gb: float | None = None  # the memory of the smallest of `gpus`
    gpu_names: list[str] = field(default_factory=list)
    cards: list[nvidia.Card] = field(default_factory=list)

    @property
    def device(self) -> str:
        return "cuda" if self.gpus else "cpu"


def here(machine: Machine, workspace: Workspace, on_event: Listener, *, smoke: bool) -> Setup:
    """Choose the GPUs and the stack. Nothing is built or started."""
    runtime = machine.open_runtime(workspace)
    gpus = select_gpus(machine.gpus, runtime)
    cards = nvidia.cards(gpus)
    problems = unasked_cpu(machine, gpus, smoke=smoke)
    if machine.runtime != "local":
        try:
            choice = stacks.choose(machine.stack, cards)
        except UserError as error:
            problems += error.problems
        else:
            runtime = machine.open_runtime(workspace, stack=choice.stack)
            if choice.note:
                on_event(Note(choice.note))
    return Setup(
        runtime=runtime,
        gpus=gpus,
        problems=problems,
        machine=machine,
        card_gb=smallest_memory(cards),
        gpu_names=[card.name for card in cards],
        cards=cards,
    )


def smallest_memory(cards: list[nvidia.Card]) -> float | None:
    return min((card.memory_gib for card in cards if card.memory_gib), default=None)


def unasked_cpu(machine: Machine, gpus: list[str], *, smoke: bool) -> list[str]:
    """The problem that a real run is about to start on the CPU without having been told to."""
    if machine.gpus == "auto" and not gpus and not smoke:
        return ["no GPU was found, and a real run takes months on a CPU. To insist, pass --gpus none."]
    return []
