"""The GPUs of this machine, found without importing torch.

An index is always the one that nvidia-smi shows here. Inside a batch job that may count the job's own GPUs only.
"""

import os
import re
import shutil
import subprocess
from dataclasses import dataclass, replace

from hfpl_patch.core.errors import UserError

TIMEOUT = 120  # seconds; without persistence mode, nvidia-smi first wakes every card
UTILISATION_TIMEOUT = 10


@dataclass(frozen=True)
class Card:
    """A GPU, or a MIG instance with the index of the GPU that it is part of. None is what nvidia-smi does not tell."""

    index: str
    uuid: str
    name: str
    memory_gib: float | None
    capability: tuple[int, int] | None
    driver: str


def cards(gpus: list[str]) -> list[Card]:
    """Describe the GPUs with these indices or UUIDs, in that order. Those that nvidia-smi lacks are left out."""
    if not gpus:
        return []
    known = _all_cards()
    found = (_find(gpu, known) for gpu in gpus)
    return [card for card in found if card is not None]


def utilisation(gpus: list[str]) -> int:
    """Return the percentage of time that the busiest of these GPUs is working, or 0 if that is unknown."""
    if not gpus:
        return 0
    try:
        rows = _query("uuid", "utilization.gpu", timeout=UTILISATION_TIMEOUT)
    except UserError:
        return 0
    percentages = [
        int(percentage)
        for index, (uuid, percentage) in rows.items()
        if percentage.isdecimal() and any(_is_named(gpu, index=index, uuid=uuid) for gpu in gpus)
    ]
    return max(percentages, default=0)


def visible_gpus() -> list[str]:
    """List the indices or UUIDs of the user's GPUs: all, unless CUDA_VISIBLE_DEVICES or Slurm grants fewer."""
    granted = _granted()
    if granted == []:
        return []
    present = _uuids()
    if granted is None or not present:
        return list(present)
    visible = []
    for gpu in granted:
        if not gpu.startswith("MIG-") and not any(_is_named(gpu, index=i, uuid=u) for i, u in present.items()):
            break  # as CUDA does
        visible.append(gpu)
    _check_order(visible, count=len(present))
    return visible


def allocated_gpus() -> list[str]:
    """List the UUIDs of a batch job's GPUs."""
    if "CUDA_VISIBLE_DEVICES" not in os.environ:
        return []
    return as_uuids(visible_gpus())


def as_uuids(gpus: list[str]) -> list[str]:
    """Replace indices and shortened UUIDs by whole UUIDs, as far as nvidia-smi knows them.

    A partitioned GPU gives the UUID of its first instance, which CUDA would use. Its own grants a container none.
    """
    if not gpus:
        return []
    present, known = _uuids(), _all_cards()
    names = []
    for gpu in gpus:
        whole = next((uuid for index, uuid in present.items() if _is_named(gpu, index=index, uuid=uuid)), gpu)
        card = _find(gpu, known)  # None where nvidia-smi answers no more than the simplest question
        names.append(card.uuid if card else whole)
    return names


def claim(indices: list[str]) -> list[str]:
    """Return the user's GPUs with these indices. Raises if one of them is somebody else's, or does not exist."""
    if shutil.which("nvidia-smi") is None:
        if "CUDA_VISIBLE_DEVICES" not in os.environ:
            return indices
        own = {gpu: gpu for gpu in _granted() or []}
    else:
        own = _visible_by_index()
    for index in indices:
        if index not in own:
            cure = f"Choose from {','.join(own)}, or pass --gpus auto." if own else "Get one, or pass --gpus none."
            raise UserError(f"--gpus: GPU {index} is not among yours, as {_limit()}. {cure}")
    return [own[index] for index in indices]


def _granted() -> list[str] | None:
    """List the GPUs that the environment confines us to. None if it sets no limit."""
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        entries = os.environ["CUDA_VISIBLE_DEVICES"].replace(" ", "").split(",")
        granted = []
        for entry in entries:
            if not re.fullmatch(r"\d+|(GPU|MIG)-.+", entry):
                break  # CUDA ignores all after an entry such as -1
            granted.append(entry)
        return list(dict.fromkeys(granted))
    if "SLURM_JOB_ID" in os.environ:
        return []  # Slurm sets the variable in every job that has a GPU
    return None


def _limit() -> str:
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return f"CUDA_VISIBLE_DEVICES is '{os.environ['CUDA_VISIBLE_DEVICES']}'"
    if "SLURM_JOB_ID" in os.environ:
        return "this Slurm job has no CUDA_VISIBLE_DEVICES, which --gres would give it"
    return "`nvidia-smi` does not list it"


def _visible_by_index() -> dict[str, str]:
    own: dict[str, str] = {}
    for gpu in visible_gpus():
        if gpu.isdecimal():
            own[gpu] = gpu
        else:
            for card in cards([gpu]):
                own.setdefault(card.index, gpu)
    return own


def _check_order(visible: list[str], count: int) -> None:
    """Refuse indices that could mean other cards to CUDA, which counts the fastest first, than to nvidia-smi."""
    if os.environ.get("CUDA_DEVICE_ORDER") == "PCI_BUS_ID" or "SLURM_JOB_ID" in os.environ:
        return  # Slurm counts as nvidia-smi does
    if len(visible) == count or not any(gpu.isdecimal() for gpu in visible):
        return
    if len({card.name for card in _whole_cards()}) > 1:
        raise UserError(
            f"{_limit()}, but this machine's GPUs differ, so CUDA may number them otherwise than nvidia-smi. "
            "Set CUDA_DEVICE_ORDER=PCI_BUS_ID to mean nvidia-smi's indices, or name the UUIDs of `nvidia-smi -L`."
        )


def _is_named(gpu: str, *, index: str, uuid: str) -> bool:
    """Tell whether `gpu` is this index, or the start of this UUID."""
    if gpu.isdecimal():
        return gpu == index
    return uuid.startswith(gpu)


def _find(gpu: str, known: list[Card]) -> Card | None:
    """The card that CUDA would use for `gpu`: of a partitioned one, by index or by UUID, its first instance."""
    named = next((card for card in known if _is_named(gpu, index=card.index, uuid=card.uuid)), None)
    if named is None or gpu.startswith("MIG-"):
        return named
    return next(card for card in known if card.index == named.index)


def _all_cards() -> list[Card]:
    """The MIG instances, and after them the whole GPUs."""
    whole = _whole_cards()
    return [*_mig_instances(whole), *whole]


def _uuids() -> dict[str, str]:
    return {index: uuid for index, (uuid,) in _query("uuid").items()}


def _whole_cards() -> list[Card]:
    # Asked apart, as an old driver refuses the whole query for this field.
    capabilities = {index: _capability(text) for index, (text,) in _query("compute_cap").items()}
    return [
        Card(
            index=index,
            uuid=uuid,
            name=name,
            memory_gib=int(mebibytes) / 1024 if mebibytes.isdecimal() else None,
            capability=capabilities.get(index),
            driver=driver,
        )
        for index, (uuid, mebibytes, driver, name) in _query("uuid", "memory.total", "driver_version", "name").items()
    ]


def _capability(text: str) -> tuple[int, int] | None:
    match = re.fullmatch(r"(\d+)\.(\d+)", text)
    return (int(match[1]), int(match[2])) if match else None


def _mig_instances(whole: list[Card]) -> list[Card]:
    """List the parts of partitioned GPUs. Only `nvidia-smi -L` shows them, each below its GPU."""
    instances = []
    parent = None
    for line in _ask("-L", timeout=TIMEOUT).splitlines():
        if match := re.match(r"GPU (\d+):", line):
            parent = _find(match[1], whole)
        elif parent and (match := re.match(r"\s+(MIG \S*?(\d+)gb\S*)\s.*\(UUID: (\S+)\)", line)):
            profile, gigabytes, uuid = match.groups()
            # The profile's name rounds up, so it is read as decimal gigabytes.
            memory = int(gigabytes) * 1e9 / 2**30
            instances.append(replace(parent, uuid=uuid, name=f"{parent.name} {profile}", memory_gib=memory))
    return instances


def _query(*fields: str, timeout: float | None = None) -> dict[str, list[str]]:
    """Return the fields of each GPU by its index. Complaints, as about one broken card among good ones, are skipped."""
    question = f"--query-gpu=index,{','.join(fields)}"
    rows = {}
    for line in _ask(question, "--format=csv,noheader,nounits", timeout=timeout or TIMEOUT).splitlines():
        index, *values = (value.strip() for value in line.split(",", len(fields)))
        if index.isdecimal() and len(values) == len(fields):
            rows[index] = values
    return rows


def _ask(*arguments: str, timeout: float) -> str:
    """Return what nvidia-smi prints, or nothing where it cannot be started."""
    try:
        process = subprocess.Popen(
            ["nvidia-smi", *arguments], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, errors="replace"
        )
    except OSError:
        return ""
    try:
        return process.communicate(timeout=timeout)[0]
    except subprocess.TimeoutExpired as error:
        process.kill()  # and no wait: a process that is stuck in the driver does not die
        raise UserError(
            f"nvidia-smi gave no answer in {timeout:g} seconds, so the driver may hang. "
            "Reset the GPU or restart the machine, or pass --gpus none."
        ) from error
