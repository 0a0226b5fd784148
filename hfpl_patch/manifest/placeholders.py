"""`{setting}` and `{kind:argument}` in a step's command, files and hooks."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from hfpl_patch.manifest.model import Step

PLACEHOLDER = re.compile(r"\{([a-z_][\w.]*)(?::([^{}\s]+))?\}")
FACTS = ("seed", "classes", "device", "smoke")
RANK_BATCH = "rank_batch"  # a fact of a step that has `batch` and `ranks`
# What a step with `losses` passes to the add-on, unless it says otherwise: argument -> setting.
ADD_ON = {"isl_weight": "lambda", "num_samples": "samples"} | {
    name: name for name in ("isl_scale", "fsl_scale", "mu", "sigma", "upsample", "recipe", "gating", "posterior")
}
OF_ISL = {"lambda", "samples", "isl_scale"}
OF_FSL = {"fsl_scale", "mu", "sigma", "upsample", "recipe", "gating"}
Resolver = Callable[[str, str | None], Any]


def idle_with(losses: str) -> set[str]:
    """The add-on's settings that have no effect with this choice of losses."""
    return {"none": set(ADD_ON.values()), "isl": OF_FSL, "fsl": OF_ISL}.get(losses, set())


def fill(template: Any, resolve: Resolver) -> Any:
    """Fill every string in `template`. A string that is one placeholder takes its value's type.

    Values are never scanned again, so whatever a user passes stays text.
    """
    if isinstance(template, dict):
        return {key: fill(value, resolve) for key, value in template.items()}
    if isinstance(template, list):
        return [fill(value, resolve) for value in template]
    if not isinstance(template, str):
        return template
    if whole := PLACEHOLDER.fullmatch(template):
        return resolve(whole[1], whole[2])
    return PLACEHOLDER.sub(lambda match: as_text(resolve(match[1], match[2])), template)


def as_text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def used_in(template: Any) -> list[tuple[str, str | None]]:
    found: list[tuple[str, str | None]] = []
    fill(template, lambda *parts: found.append(parts))
    return found


def used_by(step: Step) -> Iterator[tuple[str, str | None]]:
    paths = [output.path for output in step.outputs.values()]
    templates = [step.run, step.batch, step.ranks, step.links, step.files, step.hooks, step.switches, paths]
    templates.append([option.value for option in step.options])
    yield from used_in(templates)
    if step.score:
        yield "input", step.score.of
