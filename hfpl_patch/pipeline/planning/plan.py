"""Turns a request into concrete steps. Touches neither the workspace nor the dataset.

Every path in a planned step is relative to the step's working directory, so its command is the same
on each machine and in each runtime, and no path of the user's reaches upstream's fragile parsers.
"""

import shlex
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.datasets.catalogue import CUSTOM, Outline, kind_of
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.model import (
    BFLOAT16,
    PRECISION,
    Option,
    Output,
    Pipeline,
    Precision,
    Resources,
    Setting,
    Step,
)
from hfpl_patch.manifest.placeholders import ADD_ON, RANK_BATCH, fill, used_by
from hfpl_patch.pipeline.planning import definitions, distributed, given_outputs
from hfpl_patch.pipeline.planning.definitions import WEIGHTS_KEYS_THAT_MATTER as WEIGHTS_KEYS_THAT_MATTER
from hfpl_patch.pipeline.planning.definitions import settings_that_matter as settings_that_matter
from hfpl_patch.pipeline.planning.gpu_memory import MemoryNeed, need_of
from hfpl_patch.pipeline.planning.settings import Request, Resolved, resolve

GIVEN_WEIGHTS = "given"
FOUND = "hfpl-outputs"  # the folder to which outputs with a * in their path are moved
CORRECTIONS = ("data", "corrections")  # a step that reads them is left out of a run that has none
RESULTS = ("classifier", "pseudo-labels", "final", "predictions")  # the outputs that a run is for


@dataclass(frozen=True)
class Input:
    step: str
    name: str
    output: Output


@dataclass
class PlannedStep:
    spec: Step
    seed: int
    arguments: list[str] = field(default_factory=list)
    hooks: dict[str, Any] = field(default_factory=dict)
    links: dict[str, str] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, Output] = field(default_factory=dict)
    inputs: dict[str, Input] = field(default_factory=dict)  # by the path at which the step finds them
    data: dict[str, tuple[str, str]] = field(default_factory=dict)  # likewise; placeholder and argument
    is_weights: bool = False
    given_weights: str | None = None
    batch: int | None = None
    is_trial: bool = False
    memory: MemoryNeed | None = None
    open_files: int = 0
    length: int | None = None  # of a training: in what its schedule counts
    imports: Path | None = None  # the user's files, if the step only brings them in
    results: set[str] = field(default_factory=set)  # of its outputs, those whose loss makes a finished run go on
    ranks: int | None = None  # of a distributed training
    patterns: dict[str, str] = field(default_factory=dict)  # by output: where the script writes it, with a *
    packages: tuple[str, ...] = ()  # of its repository
    is_asked_for: bool = False  # --until names it, so its outputs are wanted although no step reads them
    autocast: tuple[str, ...] = ()  # the methods that run in bfloat16

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def trains(self) -> bool:
        """Whether it makes weights, which nothing but days of GPU time could make again."""
        has_weights = any(name in ("classifier", "final") or o.kind == "checkpoint" for name, o in self.outputs.items())
        return not self.imports and (has_weights or bool(self.batch or self.spec.losses))

    @property
    def max_gpus(self) -> int | None:
        return 0 if self.spec.score else self.ranks or self.spec.max_gpus

    @property
    def resources(self) -> Resources:
        """What a campaign reserves for it."""
        return self.spec.resources.model_copy(update={"gpus": self.ranks}) if self.ranks else self.spec.resources

    @property
    def definition(self) -> dict[str, Any]:
        """The part of the step's identity that the manifest and the request decide."""
        rare = {"patterns": self.patterns, "packages": list(self.packages), "autocast": list(self.autocast)}
        return {key: value for key, value in rare.items() if value} | {
            "command": [self.arguments, self.links, self.files],
            "settings": settings_that_matter(self.hooks),
            "score": self.spec.score and definitions.of_score(self.spec.score),
            "outputs": {name: definitions.of_output(output) for name, output in self.outputs.items()},
            "seed": self.seed,
        }

    def passes(self, photos: int) -> int | None:
        """The backward passes of the whole training on so many photos, if its schedule tells."""
        schedule = self.spec.schedule
        if schedule is None or self.length is None:
            return None
        return schedule.passes * self.length * (1 if schedule.iterations else photos // (self.batch or 1))

    @property
    def reads_masks(self) -> bool:
        return bool(self.spec.score) or any(kind == "masks" for kind, _ in self.data.values())

    @property
    def splits(self) -> list[str]:
        used = {argument for kind, argument in self.data.values() if kind in ("ids", "pairs", "masks")}
        if not used and self.data:  # it has lists of its own, or none
            used = {"train_aug"} | {"val" for kind, _ in self.data.values() if kind == "data"}
        if self.imports:
            used = {output.split for output in self.outputs.values() if output.is_folder}
        return sorted(used | ({self.spec.score.split} if self.spec.score else set()))


@dataclass(frozen=True)
class Plan:
    """The steps of one run, in their order, and the settings that shaped them."""

    request: Request
    pipeline: Pipeline
    settings: dict[str, Resolved]
    steps: list[PlannedStep]
    full_settings: dict[str, Resolved]  # those of the run that a trial stands for; else the same
    outline: Outline
    extends: str | None = None  # the baseline of which it runs a variant

    @property
    def title(self) -> str:
        """The start of the run's name."""
        asked = self.request
        return f"{asked.prefix}{asked.baseline}-{asked.dataset}-{self.pipeline.backbone}-{asked.losses}-{asked.seed}"


def make_plan(manifest: Manifest, request: Request, device: str, outline: Outline | None = None) -> Plan:
    """Plan a run. `device` is "cuda" or "cpu", for the scripts that must be told. A custom dataset has an `outline`."""
    pipeline = manifest.pipeline(request.baseline, request.dataset, request.backbone)
    outline = outline or kind_of(request.dataset).outline
    photos = outline.photos if request.dataset == CUSTOM.name else None
    settings = resolve(manifest.settings(pipeline), request, photos)
    values = {key: setting.value for key, setting in settings.items()}
    classes = len(outline.class_names)
    values |= {"seed": request.seed, "classes": classes, "device": device, "smoke": request.smoke}
    chosen, idle = _choose(manifest, pipeline, request, values)
    specs = given_outputs.shortened(chosen, request.start_from)
    deciding = {key for spec in manifest.steps(pipeline) for key in spec.when}
    _refuse_unread(request, specs, manifest.settings(pipeline), deciding)
    _refuse_unused_weights(request, specs)
    if request.test:
        specs = [spec for spec in specs if not (spec.score and spec.score.split == "eval")]
    if request.until in (names := [spec.name for spec in specs]):
        specs = specs[: names.index(request.until) + 1]
    # All weights come first, so that a wrong file stops the run before any training.
    users = {argument: spec for spec in reversed(specs) for kind, argument in used_by(spec) if kind == "weights"}
    steps: list[PlannedStep] = []
    for name in (name for name in manifest.weights if name in users):
        steps.append(_weights_step(manifest, name, first_user=users[name], request=request, earlier=steps))
    if request.until is not None and request.until not in names:
        checks = [step.name for step in steps]
        if request.until not in checks:
            raise UserError("--until: " + unknown("step", request.until, [*checks, *names]))
        steps, specs = steps[: checks.index(request.until) + 1], []
    in_bfloat16 = isinstance(manifest.settings(pipeline).get(PRECISION), Precision) and values[PRECISION] == BFLOAT16
    # GPU memory was measured at the defaults of the baseline, which a variant may have changed.
    extends = manifest.variants[request.baseline].extends if request.baseline in manifest.variants else None
    measured = manifest.pipeline(extends or request.baseline, request.dataset, pipeline.backbone)
    defaults = values | {key: setting.value for key, setting in manifest.settings(measured).items()}
    for spec in specs:
        step = _plan_step(spec, request, values, earlier=steps)
        step.autocast = tuple(spec.autocast) if in_bfloat16 else ()
        if spec.run is None and spec.score is None:
            step.imports = Path(request.start_from[next(iter(spec.outputs))])
        if not request.smoke:  # whose images are far smaller than those that were measured
            step.memory = need_of(spec, values, defaults)
            if spec.open_files:
                step.open_files = spec.open_files.per_worker * int(str(values[spec.open_files.workers]))
        steps.append(step)
    for step in steps:
        step.packages = packages_of(manifest, step.spec)
    _mark_what_is_wanted(steps, request)
    # The user's other files come next, for the same reason.
    first = given_outputs.names_of_steps(request.start_from)
    steps.sort(key=lambda step: not (step.is_weights or step.name in first))
    full = resolve(manifest.settings(pipeline), replace(request, trial=False), photos) if request.trial else settings
    settings, full = ({key: value for key, value in part.items() if key not in idle} for part in (settings, full))
    return Plan(
        request=request,
        pipeline=pipeline,
        settings=settings,
        steps=steps,
        full_settings=full,
        outline=outline,
        extends=extends,
    )


def packages_of(manifest: Manifest, spec: Step) -> tuple[str, ...]:
    return tuple(sorted(manifest.repositories[spec.repository].packages)) if spec.repository else ()


def _choose(
    manifest: Manifest, pipeline: Pipeline, request: Request, values: dict[str, Any]
) -> tuple[list[Step], set[str]]:
    """The steps that the settings' values choose, and the settings that only the other steps read."""
    offered, settings = manifest.steps(pipeline, given=request.start_from), manifest.settings(pipeline)
    if request.corrections is None:
        offered = [spec for spec in offered if CORRECTIONS not in used_by(spec)]
    elif not any(CORRECTIONS in used_by(spec) for spec in offered):
        raise UserError(
            f"{request.baseline} with the backbone {pipeline.backbone} cannot learn from corrections, as none of its "
            "steps reads them. Use `run lite --backbone dinov2`, or leave out --corrections."
        )
    chosen = [spec for spec in offered if spec.is_chosen_by(values)]
    deciding = {key for spec in offered for key in spec.when}
    others = [spec for spec in offered if not spec.is_chosen_by(values)]
    # A setting also counts as read where it alone keeps a step out.
    kept_out = {key for key in deciding for spec in others if spec.is_chosen_by(_without(values, key))}
    idle = _named_by(others) - _read_by(chosen, settings) - kept_out
    idle |= deciding - _named_by(chosen) - kept_out
    if refused := sorted(request.overrides.keys() & idle):
        way = ", ".join(f"{key}={values[key]}" for key in sorted(deciding - idle))
        raise UserError(f"--set {refused[0]} would change nothing: no step uses it with {way}. Leave it out.")
    return chosen, idle


def _without(values: dict[str, Any], key: str) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name != key}


def _mark_what_is_wanted(steps: list[PlannedStep], request: Request) -> None:
    scored = {(s.step, s.name) for step in steps if step.name == "score-final" for s in step.inputs.values()}
    for step in steps:
        step.results = {name for name in step.outputs if name in RESULTS or (step.name, name) in scored}
        step.is_asked_for = step.name == request.until


def _refuse_unread(request: Request, specs: list[Step], settings: dict[str, Setting], deciding: set[str]) -> None:
    """Refuse a --set that neither reaches a step nor chooses one: it would give the default's result another name."""
    if not request.overrides:
        return
    if unread := sorted(request.overrides.keys() - _read_by(specs, settings) - deciding):
        raise UserError(
            f"--set {unread[0]} would change nothing: no step uses {{{unread[0]}}}. Add it in the manifest."
        )


def weights_of(specs: list[Step]) -> list[str]:
    """The names of the initial weights that these steps read."""
    return list(dict.fromkeys(str(name) for spec in specs for kind, name in used_by(spec) if kind == "weights"))


def _refuse_unused_weights(request: Request, specs: list[Step]) -> None:
    for name in sorted(request.weights.keys() - set(weights_of(specs))):
        offered = ", ".join(weights_of(specs)) or "none"
        raise UserError(f"--weights {name}: this run of {request.baseline} has no such weights. It uses {offered}.")


def _named_by(specs: list[Step]) -> set[str]:
    """The settings that these steps take, or are chosen by."""
    named = {kind for spec in specs for kind, argument in used_by(spec) if argument is None}
    if any(spec.losses and "add_on" not in spec.hooks for spec in specs):
        named |= set(ADD_ON.values())
    if any(spec.autocast for spec in specs):
        named.add(PRECISION)
    return named | {key for spec in specs for key in spec.when}


def _read_by(specs: list[Step], settings: dict[str, Setting]) -> set[str]:
    """Those, and the settings on which their defaults depend."""
    read = _named_by(specs)
    return read | {name for key in read & settings.keys() for case in settings[key].cases for name in case.when}


def _weights_step(
    manifest: Manifest, name: str, first_user: Step, request: Request, earlier: list[PlannedStep]
) -> PlannedStep:
    weights = manifest.weights[name]
    is_stand_in = request.smoke and weights.package is None and name not in request.weights
    spec = Step(
        name=f"weights-{name}",
        repository=manifest.as_in(request.baseline, weights.repository)
        if weights.repository
        else first_user.repository,
        run="-m hfpl_patch.adapters.weights",
        hooks={"weights": weights.model_dump(), "given": None if is_stand_in else GIVEN_WEIGHTS},
        outputs={f"weights-{name}": Output(kind="file", path=weights.file)},
        max_gpus=0,
        resources=Resources(gpus=1, cpus=1, memory_gb=8, hours=1),
    )
    step = _plan_step(spec, Request(name, seed=0), values={}, earlier=earlier)
    if name in request.weights:
        step.hooks["is_other"] = True
    step.is_weights = True
    step.given_weights = None if is_stand_in else name
    return step


def _plan_step(spec: Step, request: Request, values: dict[str, Any], earlier: list[PlannedStep]) -> PlannedStep:
    step = PlannedStep(spec, request.seed if spec.seeded else 0, is_trial=request.trial)
    available = {name: Input(s.name, name, output) for s in earlier for name, output in s.outputs.items()}
    if spec.ranks:
        step.ranks, share = distributed.ranks_and_batch(spec, values)
        values = values | {RANK_BATCH: share}

    def lookup(kind: str, argument: str | None) -> Any:
        if argument is None:
            return values[kind]
        if kind == "repo":
            return f"repo/{argument}"
        if kind in ("input", "weights", "value"):
            source = available[f"weights-{argument}" if kind == "weights" else argument]
            suffix = PurePosixPath(source.output.path).suffix if source.output.kind in ("file", "checkpoint") else ""
            path = f"<{argument}>" if kind == "value" else f"inputs/{source.name}{suffix}"
            step.inputs[path] = source
            return path
        path = {
            "data": {"root": "dataset", "corrections": "corrections"}.get(argument, "dataset/JPEGImages"),
            "labels": f"lists/labels-{argument}.npy",
            "masks": f"masks/{argument}",
        }.get(kind, f"lists/{argument}-{kind}.txt")
        step.data[path] = (kind, argument)
        return path

    for filled in fill(shlex.split(spec.run or ""), lookup):
        step.arguments += map(str, filled) if isinstance(filled, list) else [str(filled)]
    step.hooks, step.links, step.files = (fill(part, lookup) for part in (spec.hooks, spec.links, spec.files))
    step.hooks |= {name: value for name, value in fill(spec.switches, lookup).items() if value}
    for option in spec.options:
        _add_option(step, option, fill(option.value, lookup))
    step.outputs = {name: out.model_copy(update={"path": fill(out.path, lookup)}) for name, out in spec.outputs.items()}
    for name, output in step.outputs.items():
        if "*" in output.path:
            step.patterns[name] = output.path
            suffix = "" if output.is_folder else PurePosixPath(output.path).suffix.replace("*", "")
            step.outputs[name] = output.model_copy(update={"path": f"{FOUND}/{name}{suffix}"})
    if step.ranks:
        step.arguments = distributed.launched(step.arguments, step.ranks)
    step.batch = int(fill(spec.batch, lookup)) if spec.batch else None
    if spec.schedule and (counted := spec.schedule.iterations or spec.schedule.epochs):
        step.length = int(values[counted])
    if spec.score:
        lookup("input", spec.score.of)
    if spec.losses:
        step.hooks.setdefault("add_on", {argument: values[key] for argument, key in ADD_ON.items() if key in values})
        without_isl = {"both": "fsl", "isl": "none"}.get(request.losses, request.losses)
        step.hooks["losses"] = request.losses if spec.losses == "both" else without_isl
    return step


def _add_option(step: PlannedStep, option: Option, value: Any) -> None:
    if value == option.default:
        return
    if option.flag:
        step.arguments += [option.flag, str(value)]
    elif option.hook:
        step.hooks[option.hook] = value
    else:
        step.hooks.setdefault("config", {})[option.config] = value
