"""Shortens a pipeline that starts from outputs which were made elsewhere: `run --from`."""

from collections.abc import Collection
from pathlib import PurePosixPath

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.manifest.model import Output, Resources, Step
from hfpl_patch.manifest.placeholders import used_by

KINDS = ("checkpoint", "cams", "scores", "masks")  # of the outputs that can be verified


def shortened(steps: list[Step], given: Collection[str]) -> list[Step]:
    """Replace the last step that makes each given output by one that imports it, and drop what only led there."""
    if not given:
        return steps
    makers = {name: step for step in steps for name, output in step.outputs.items() if output.kind in KINDS}
    for name in given:
        if name not in makers:
            raise UserError("--from: " + unknown("output", name, makers))
    ordered: list[Step] = []
    for step in steps:
        ordered += [step, *(_import_step(name, step) for name in given if makers[name] is step)]
    sources = _sources(ordered)
    last = next(step for step in reversed(ordered) if step.outputs)
    kept = set()
    for name in given:
        following = _following(f"import-{name}", sources)
        if last.name not in following:
            raise UserError(f"--from {name} would change nothing: no step on the way to {last.name} reads it.")
        kept |= following
    replaced = {makers[name].name for name in given}
    kept -= replaced
    for step in reversed(ordered):
        for name, maker in sources[step.name].items() if step.name in kept else ():
            if maker in replaced:  # its other outputs would come from another network than the given one
                raise UserError(f"{step.name} also reads '{name}' of {maker}. Give it with --from too.")
            kept.add(maker)
    result = []
    for step in (step for step in ordered if step.name in kept):
        result.append(step)
        name = step.name.removeprefix("import-")
        if name in given and name in makers[name].loads_into:
            result.append(_check_step(name, makers[name]))
    return result


def names_of_steps(given: Collection[str]) -> set[str]:
    """The steps that bring in the given outputs, and check them."""
    return {f"{verb}-{name}" for name in given for verb in ("import", "check")}


def _following(first: str, sources: dict[str, dict[str, str]]) -> set[str]:
    """A step, and all whose results depend on it."""
    found = {first}
    for name, read in sources.items():
        if found & set(read.values()):
            found.add(name)
    return found


def _import_step(name: str, maker: Step) -> Step:
    output = maker.outputs[name]
    path = name if output.is_folder else name + PurePosixPath(output.path).suffix
    return Step(
        name=f"import-{name}",
        outputs={name: output.model_copy(update={"path": path})},
        stacked_as=maker.stacked_as,
        loads_into={name: maker.loads_into[name]} if name in maker.loads_into else {},
        max_gpus=0,
        resources=Resources(gpus=1, cpus=1, memory_gb=8, hours=4),
        disk=maker.disk.model_copy(update={"scratch_gb": 0}),
    )


def _check_step(name: str, maker: Step) -> Step:
    """Compare a given checkpoint with its network, since upstream's scripts load whichever tensors they find."""
    architecture = maker.loads_into[name]
    return Step(
        name=f"check-{name}",
        repository=maker.repository,
        run=f"-m hfpl_patch.adapters.checkpoint {name} {{input:{name}}} fit.txt",
        links=architecture.links,
        hooks={"classes": "{classes}", "architecture": architecture.model_dump(exclude={"links"})},
        outputs={f"{name}-fit": Output(kind="file", path="fit.txt")},
        seeded=False,
        max_gpus=0,
        resources=Resources(gpus=1, cpus=1, memory_gb=8, hours=1),
    )


def _sources(steps: list[Step]) -> dict[str, dict[str, str]]:
    """For each step by name: the outputs that it reads, each with the name of the step that makes it."""
    latest: dict[str, str] = {}
    sources = {}
    for step in steps:
        read = [argument for kind, argument in used_by(step) if kind in ("input", "value") and argument]
        sources[step.name] = {name: latest[name] for name in read}
        latest |= dict.fromkeys(step.outputs, step.name)
    return sources
