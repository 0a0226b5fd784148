"""Can the runtime's torch drive the chosen GPUs?"""

import json
import re

from hfpl_patch.core.errors import UserError
from hfpl_patch.runtimes import nvidia, stacks
from hfpl_patch.runtimes.base import Runtime, ask
from hfpl_patch.runtimes.nvidia import Card
from hfpl_patch.runtimes.stacks import supports

# When CUDA does not start, torch gives the reason only as a warning.
PROBE = """
import json, torch, warnings
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    count = torch.cuda.device_count() if torch.cuda.is_available() else 0
gpus = [[torch.cuda.get_device_name(i), *torch.cuda.get_device_capability(i)] for i in range(count)]
facts = {"torch": torch.__version__, "architectures": torch.cuda.get_arch_list(), "gpus": gpus}
print("probe:", json.dumps({**facts, "warnings": [str(warning.message) for warning in caught]}))
"""


def check_gpus(runtime: Runtime, gpus: list[str]) -> None:
    """Start torch on the GPUs, and raise unless it sees each and has kernels for it."""
    text = ask(runtime, PROBE, gpus=gpus)
    answer = re.search(r"probe: (\{.*\})", text)
    if answer is None:
        raise UserError(f"torch does not start in the {runtime.name} runtime: {text[-500:]}")
    facts = json.loads(answer[1])
    if len(facts["gpus"]) < len(gpus):
        problem = f"torch {facts['torch']} sees {len(facts['gpus'])} of the {len(gpus)} chosen GPUs."
        warnings = [f'It warns: "{" ".join(warning.split())}"' for warning in dict.fromkeys(facts["warnings"])]
        cure = _other_stack(runtime, nvidia.cards(gpus)) or "Check the indices and the driver with `nvidia-smi`."
        raise UserError(" ".join([problem, *warnings, cure]))
    for name, major, minor in facts["gpus"]:
        if not supports(facts["architectures"], major, minor):
            cure = _other_stack(runtime, _as_seen(facts["gpus"], gpus)) or "Use --runtime local with another torch."
            raise UserError(
                f"torch {facts['torch']} has no kernels for the {name} (sm_{major}{minor}), only for "
                f"{', '.join(facts['architectures'])}. {cure}"
            )


def _as_seen(seen: list[tuple[str, int, int]], gpus: list[str]) -> list[Card]:
    """Describe the GPUs as torch saw them, since an old nvidia-smi does not tell their capability."""
    driver = next((card.driver for card in nvidia.cards(gpus)), "")
    return [
        Card(index=str(index), uuid="", name=name, memory_gib=None, capability=(major, minor), driver=driver)
        for index, (name, major, minor) in enumerate(seen)
    ]


def _other_stack(runtime: Runtime, cards: list[Card]) -> str | None:
    """Name the stack that would drive the cards. None where the stack is not known to be the cause."""
    if not cards:
        return None
    used = runtime.identity().get("stack")
    if used is not None:
        obstacle = stacks.STACKS[used].obstacle(cards)
        return f"The {used} stack {obstacle}. {stacks.cure(cards)}" if obstacle else None
    fitting = stacks.fitting(cards)
    if not fitting:
        return stacks.cure(cards)
    stack = stacks.STACKS[fitting[0]]
    return (
        f"A torch built for CUDA {stack.cuda} fits these GPUs and their driver: give --python one, "
        f"or pass --runtime docker --stack {stack.name}."
    )
