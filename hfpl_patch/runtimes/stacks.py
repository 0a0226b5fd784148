"""The sets of packages that an image can hold, and which of them can drive given GPUs."""

from collections.abc import Sequence
from dataclasses import dataclass

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.runtimes.nvidia import Card


def supports(architectures: Sequence[str], major: int, minor: int) -> bool:
    """Tell whether a torch build serves a GPU. Kernels (sm_) serve later minor versions, PTX (compute_) all later."""
    for architecture in architectures:
        kind, _, number = architecture.partition("_")
        built = divmod(int(number.rstrip("af")), 10)
        if built <= (major, minor) and (kind == "compute" or built[0] == major):
            return True
    return False


@dataclass(frozen=True)
class Stack:
    """What the packages locked in docker/<name>.txt need."""

    name: str
    python: str
    cuda: str
    driver: int  # the oldest branch that runs this CUDA, by NVIDIA's minor version compatibility
    architectures: tuple[str, ...]  # as torch.cuda.get_arch_list() gives them
    generations: str

    def serves(self, card: Card) -> bool:
        """Tell whether torch has kernels for the card. What is unknown passes, and is left to the probe."""
        return card.capability is None or supports(self.architectures, *card.capability)

    def runs_on(self, driver: str) -> bool:
        branch = driver.partition(".")[0]
        return not branch.isdecimal() or int(branch) >= self.driver

    def obstacle(self, cards: list[Card]) -> str | None:
        """Say why this stack cannot drive the cards, as the rest of a sentence about it. None if it can."""
        for card in cards:
            if not self.serves(card):
                return f"has no kernels for the {card.name}, only for {self.generations}"
        for card in cards:
            if not self.runs_on(card.driver):
                return f"needs NVIDIA driver {self.driver} or later for CUDA {self.cuda}, but this is {card.driver}"
        return None


MODERN = Stack(
    name="modern",
    python="3.11",
    cuda="13.0",
    driver=580,
    architectures=("sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120"),
    generations="Turing to Blackwell",
)
CUDA12 = Stack(
    name="cuda12",
    python="3.11",
    cuda="12.8",
    driver=525,
    architectures=("sm_70", "sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120"),
    generations="Volta to Blackwell",
)
PAPER = Stack(
    name="paper",
    python="3.8",
    cuda="11.1",
    driver=450,
    architectures=("sm_37", "sm_50", "sm_60", "sm_70", "sm_75", "sm_80", "sm_86"),
    generations="Kepler to Ada",
)
STACKS = {stack.name: stack for stack in (MODERN, CUDA12, PAPER)}


@dataclass(frozen=True)
class Choice:
    """A stack's name, and what to tell the user if it is neither the usual one nor the one they asked for."""

    stack: str
    note: str | None = None


def choose(requested: str | None, cards: list[Card]) -> Choice:
    """Pick the stack for these cards: the requested one, else `modern`, else `cuda12`. Raises if that cannot work.

    `paper` is never picked unasked, since its other libraries make slightly other batches.
    """
    if requested is not None:
        if requested not in STACKS:
            raise UserError(unknown("stack", requested, STACKS))
        if obstacle := STACKS[requested].obstacle(cards):
            raise UserError(f"the {requested} stack {obstacle}. {cure(cards)}")
        return Choice(requested)
    obstacle = MODERN.obstacle(cards)
    if obstacle is None:
        return Choice(MODERN.name)
    if second_obstacle := CUDA12.obstacle(cards):
        raise UserError(f"the modern stack {obstacle}; the cuda12 stack {second_obstacle}. {cure(cards)}")
    return Choice(CUDA12.name, note=f"Using the cuda12 stack: the modern one {obstacle}.")


def fitting(cards: list[Card]) -> list[str]:
    """List the stacks that can drive all of the cards, the newest first."""
    return [stack.name for stack in STACKS.values() if stack.obstacle(cards) is None]


def cure(cards: list[Card]) -> str:
    """Say how to run on these cards, for an error about a stack that cannot."""
    if names := fitting(cards):
        return f"Pass --stack {names[0]}."
    floors = [stack.driver for stack in STACKS.values() if all(map(stack.serves, cards))]
    if floors:
        return f"No stack fits: update the driver to {min(floors)} or later, or use --runtime local with another torch."
    return "No stack fits: choose other GPUs with --gpus, or use --runtime local with another torch."
