"""Holds a run's steps against what they will get: GPU memory, open files, photos."""

import re

from hfpl_patch.core.errors import some
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.manifest.placeholders import used_by
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep
from hfpl_patch.runtimes.base import Runtime, ask
from hfpl_patch.runtimes.nvidia import Card

BFLOAT16_CAPABILITY = (8, 0)
HARD_LIMIT = "import resource; print('limit:', resource.getrlimit(resource.RLIMIT_NOFILE)[1])"


def too_large(step: PlannedStep, card_gb: float | None, gpus: int) -> list[str]:
    """The problem that a step does not fit so many cards of that size, even if it recomputes its activations."""
    if card_gb is None or step.memory is None or not gpus or step.memory.least(gpus) <= card_gb:
        return []
    return [
        f"{step.name} needs about {step.memory.least(gpus):g} GB of GPU memory, and the GPU has {card_gb:.1f}. "
        f"{ways_to_fit(step)} The figure is an estimate: to try anyway, pass --no-check-memory."
    ]


def must_recompute(step: PlannedStep, card_gb: float | None, gpus: int) -> bool:
    """Whether the step can recompute its activations, and would not fit without."""
    if card_gb is None or step.memory is None or step.memory.recomputed is None:
        return False
    return step.memory.on(gpus, recomputing=False) > card_gb


def ways_to_fit(step: PlannedStep) -> str:
    """What a user can do about a step that is too large for its GPU."""
    text = "Use a larger GPU"
    if step.batch and step.max_gpus is None:
        text += ", or several, which share the batch"
    if step.spec.ranks:
        text += f", or several with a higher --set {step.spec.ranks.strip('{}')}"
    if batch := re.fullmatch(r"\{([\w.]+)\}", step.spec.batch or ""):
        return f"{text}. A lower --set {batch[1]} also fits, but changes the result."
    return f"{text}."


def without_bfloat16(steps: list[PlannedStep], environment: dict[str, str], cards: list[Card]) -> list[str]:
    """The problem that precision=bf16 was asked for where it would fail, or be emulated slowly."""
    if not any(step.autocast for step in steps):
        return []
    if environment.get("stack") == "paper" or environment.get("torch", "").startswith("1."):
        return ["precision=bf16 needs torch 2, and the paper's stack has torch 1.9. Leave out one of the two."]
    old = [card.name for card in cards if card.capability and card.capability < BFLOAT16_CAPABILITY]
    if old and any(step.autocast and step.max_gpus != 0 for step in steps):
        return [f"precision=bf16 needs a GPU from Ampere on, and the {old[0]} is older. Leave out that setting."]
    return []


def too_few_open_files(steps: list[PlannedStep], runtime: Runtime) -> list[str]:
    """The problems of steps that would hang under the runtime's hard limit on open files."""
    demanding = [step for step in steps if step.open_files]
    limit = _hard_limit(runtime) if demanding else None
    problems = []
    for step in demanding:
        if limit is None or step.spec.open_files is None or step.open_files <= limit:
            continue
        where = "the Docker engine's default-ulimit" if runtime.name == "docker" else "`ulimit -Hn`"
        cure = f"Have the hard limit raised ({where})"
        workers = step.spec.open_files.workers
        if (workers, None) in used_by(step.spec) and (fitting := limit // step.spec.open_files.per_worker):
            cure += f", or pass --set {workers}={fitting}"
        problems.append(f"{step.name} may need {step.open_files} open files, but only {limit} are allowed. {cure}.")
    return problems


def _hard_limit(runtime: Runtime) -> int | None:
    """Ask inside the runtime, as a container's limits are its engine's. None if there is none, or no answer."""
    answer = re.search(r"limit: (\d+)", ask(runtime, HARD_LIMIT))
    return int(answer[1]) if answer else None


def too_few_images(plan: Plan, dataset: Dataset) -> list[str]:
    problems = []
    for step in plan.steps:
        count = min(len(dataset.splits[split]) for split in {"train_aug", *step.splits} - {"val"})
        if step.batch and step.batch > count:
            key = (step.spec.batch or "").strip("{}")
            cure = f"Pass --set {key}={count}, or add photos." if key in plan.settings else "Use --set."
            problems.append(
                f"{step.name} has batch size {step.batch} but only {count} images, so it would not train. {cure}"
            )
    return problems


def no_empty_photos(plan: Plan, dataset: Dataset) -> list[str]:
    """A rehearsal has only some of the photos, and need not learn."""
    step = next((step for step in plan.steps if step.spec.needs_empty_photos), None)
    is_rehearsal = plan.request.smoke or plan.request.trial
    if step is None or is_rehearsal or not all(dataset.labels[name] for name in dataset.splits["train_aug"]):
        return []
    way = "".join(f" with {key}={plan.settings[key].value}" for key in step.spec.when)
    return [
        f"{step.name}{way} learns from photos that show none of the classes, and every training photo has one. "
        "Add such photos, in a folder named background or with an empty label."
    ]


def too_many_classes(plan: Plan, dataset: Dataset) -> list[str]:
    most = plan.pipeline.most_classes
    crowded = [name for name, labels in dataset.labels.items() if most and len(labels) > most]
    if not crowded:
        return []
    names = [dataset.originals[name].names[0] if name in dataset.originals else name for name in crowded]
    return [
        f"{plan.request.baseline} handles at most {most} classes in one photo, and {some(names, 3)} has more. "
        "Leave it out, or choose another baseline."
    ]
