"""Gathers all that a run needs before its first step, and lists every problem at once."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath

from hfpl_patch.core.errors import UserError, raise_all
from hfpl_patch.core.hardware import require_system_for
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets import loading
from hfpl_patch.datasets.custom import corrections
from hfpl_patch.datasets.custom.survey import Survey
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.datasets.loading import Data
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.placeholders import as_text
from hfpl_patch.pipeline.checks import environments, weight_files
from hfpl_patch.pipeline.checks.placement import Setup
from hfpl_patch.pipeline.checks.weight_sources import source_of
from hfpl_patch.pipeline.events import Copying, Event, Listener, Note, Output
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.planning import capacity, disk, distributed
from hfpl_patch.pipeline.planning.disk import lack_of_space
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep, make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.records.facts import DataSource
from hfpl_patch.pipeline.records.history import History
from hfpl_patch.pipeline.runs.reruns import AtStake
from hfpl_patch.pipeline.runs.runner import Runner
from hfpl_patch.pipeline.steps import importing
from hfpl_patch.runtimes.base import Runtime, Sink
from hfpl_patch.runtimes.probe import check_gpus
from hfpl_patch.upstream import gaps
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.checkout import Checkout

LONGEST_NAME = 240  # bytes, of a folder


class Problems(list[str]):
    @contextlib.contextmanager
    def noted(self) -> Iterator[None]:
        """Turn a UserError of the block into entries, so that the checks after it still run."""
        try:
            yield
        except UserError as error:
            self.extend(error.problems)


def check(
    manifest: Manifest,
    workspace: Workspace,
    plans: list[Plan],
    *,
    data: Mapping[str, Data],
    setup: Setup,
    on_event: Listener,
    probe: bool = True,
    is_campaign: bool = False,
) -> list[Runner]:
    """Patch, find the data and the weights, build the image, and return a runner for each plan.

    What the plans share is read once. Without `probe`, the steps will run on other machines than this. In a
    campaign, a step gets the GPUs that its `resources` ask for, and not all.
    """
    require_system_for(setup.runtime.name)
    _refuse_workspace_in_data(workspace, data)
    problems = Problems(setup.problems)
    runners = _make_runners(manifest, workspace, plans, data=data, setup=setup, problems=problems, on_event=on_event)
    steps = [step for plan in plans for step in plan.steps]
    at_stake = AtStake()
    if runners:
        steps = [step for pair in zip(plans, runners, strict=True) for step in _unfinished(*pair, at_stake)]
    problems += _too_large(steps, setup, is_campaign)
    if any(step.autocast for step in steps):
        problems += capacity.without_bfloat16(steps, setup.runtime.identity(), setup.cards)
    for step in steps:
        problems += distributed.too_few_gpus(step.spec, step.ranks, len(setup.gpus))
    if setup.machine.check_disk and not is_campaign:  # whose need depends on what it shares and keeps
        problems += _lack_of_space(workspace, plans[0], runners[0] if runners else None, steps)

    names = {name for plan in plans for name in manifest.repositories_of(plan.pipeline)}
    modules = environments.common_modules(manifest, names)
    with problems.noted():
        # Building an image takes minutes, so it waits until nothing else is wrong.
        if setup.runtime.is_ready(modules) or not problems:
            environment = setup.runtime.prepare(modules, lambda chunk: _build_output(on_event, chunk))
            environments.prepare_own(manifest, names, setup.runtime, lambda chunk: _build_output(on_event, chunk))
            if probe:
                problems += capacity.too_few_open_files(steps, setup.runtime)
            if probe and setup.gpus:
                check_gpus(setup.runtime, setup.gpus)
    raise_all(list(dict.fromkeys(problems)))
    for runner in runners:
        runner.environment = environment  # now with the id of the image
    if message := at_stake.message():
        on_event(Note(message))
    return runners


def _make_runners(
    manifest: Manifest,
    workspace: Workspace,
    plans: list[Plan],
    *,
    data: Mapping[str, Data],
    setup: Setup,
    problems: Problems,
    on_event: Listener,
) -> list[Runner]:
    """A runner for each plan, or none at all if there are problems."""
    names = [manifest.repositories_of(plan.pipeline) for plan in plans]
    checkouts = {name: Checkout(manifest, workspace, name) for used in names for name in used}
    with problems.noted():
        apply(list(checkouts.values()))
        for name, gap in ((name, gap) for name, checkout in checkouts.items() for gap in gaps.of(checkout)):
            on_event(Note(f"{name}: {gap}"))
        if not all(plan.request.smoke or plan.pipeline.lists is None for plan in plans):
            problems += _missing_files(checkouts)
        datasets = datasets_of(manifest, workspace, plans, data, on_event)
        for plan, dataset in zip(plans, datasets, strict=True):
            problems += capacity.too_few_images(plan, dataset) + capacity.too_many_classes(plan, dataset)
            problems += capacity.no_empty_photos(plan, dataset)
        given = [
            {step.name: importing.find(step, dataset, workspace.data) for step in plan.steps if step.imports}
            for plan, dataset in zip(plans, datasets, strict=True)
        ]
    weights = {}
    for name, source in dict.fromkeys(wanted for plan in plans for wanted in _weights_of(plan)):
        with problems.noted():
            weights[name, source] = weight_files.find(source_of(workspace, name, manifest.weights[name], source))
    if problems:
        return []
    code = {name: checkout.identity() for name, checkout in checkouts.items()}
    environment, history = setup.runtime.identity(), History(workspace)
    return [
        Runner(
            workspace=workspace,
            runtime=setup.runtime,
            environment=environment,
            gpus=setup.gpus,
            dataset=dataset,
            checkouts={name: checkouts[name] for name in used},
            weights={name: weights[name, source].path for name, source in _weights_of(plan)},
            initial_weights={name: weights[name, source].record for name, source in _weights_of(plan)},
            code=code,
            shared_history=history,
            machine=setup.machine,
            card_gb=setup.card_gb,
            trial_hardware=setup.gpu_names,
            given=files,
            is_smoke=plan.request.smoke,
            title=_title(plan, data.get(plan.request.dataset)),
            data_source=_source(data.get(plan.request.dataset)),
        )
        for plan, used, dataset, files in zip(plans, names, datasets, given, strict=True)
    ]


def _source(data: Data) -> DataSource:
    return DataSource.of((data.given or data.folder) if isinstance(data, Survey) else data)


def _title(plan: Plan, data: Data) -> str:
    """The folder of a run's curves, whose name TensorBoard shows: the start of the run's, and what sets it apart."""
    changed = {key: as_text(s.value) for key, s in plan.settings.items() if s.source in ("--set", "variant")}
    changed |= {name: PurePath(source).name for name, source in plan.request.weights.items()}
    if isinstance(data, Survey):
        changed = {"data": data.folder.resolve().name} | changed
    words = re.sub(r"[^\w.,=+-]", "_", ",".join(f"{key}={value}" for key, value in changed.items()))
    return f"{plan.title}/{words.encode()[:LONGEST_NAME].decode(errors='ignore')}" if words else plan.title


def _weights_of(plan: Plan) -> list[tuple[str, str | None]]:
    """The names of the files that a plan needs, each with the source that --weights gave it."""
    names = [step.given_weights for step in plan.steps if step.given_weights]
    return [(name, plan.request.weights.get(name)) for name in names]


def prepare_all(
    manifest: Manifest,
    workspace: Workspace,
    plans: list[Plan],
    data: Mapping[str, Path | None],
    runtime: Runtime,
    gpus: list[str],
    sink: Sink,
    known: tuple[str, ...] = (),
    probe: bool = True,
    check_disk: bool = False,
) -> list[Runner]:
    """`check` for a caller who has a runtime of their own. `known` are problems to list with the others."""

    def pass_on(event: Event) -> None:
        if isinstance(event, Output):
            sink(event.chunk)

    setup = Setup(runtime, gpus, problems=list(known), machine=Machine(check_disk=check_disk))
    return check(manifest, workspace, plans, data=data, setup=setup, on_event=pass_on, probe=probe)


def prepare(
    manifest: Manifest,
    workspace: Workspace,
    plan: Plan,
    data: Path | None,
    runtime: Runtime,
    gpus: list[str],
    sink: Sink,
    check_disk: bool = False,
    known: tuple[str, ...] = (),
) -> Runner:
    """`prepare_all` for one plan."""
    folders = {plan.request.dataset: data}
    (runner,) = prepare_all(
        manifest, workspace, [plan], folders, runtime=runtime, gpus=gpus, sink=sink, known=known, check_disk=check_disk
    )
    return runner


def _build_output(on_event: Listener, chunk: bytes) -> None:
    on_event(Output(step=None, chunk=chunk))


def _refuse_workspace_in_data(workspace: Workspace, data: Mapping[str, Data]) -> None:
    for folder in data.values():
        if isinstance(folder, Path) and workspace.root.is_relative_to(folder.resolve()):
            raise UserError(
                f"the workspace lies inside {folder}, which is never written to. Choose another --workspace."
            )


def _unfinished(plan: Plan, runner: Runner, at_stake: AtStake) -> list[PlannedStep]:
    """The steps that must run. Those that have finished before are added to `at_stake`."""
    for step in plan.steps:
        runner.code_of(step)  # settles now which added files each step uses, and their content
    runner.restore(plan)
    todo = runner.survey(plan.steps)
    at_stake.add(plan, runner)
    runner.results = {}
    return [step for step in plan.steps if step.name in todo]


def _too_large(steps: list[PlannedStep], setup: Setup, is_campaign: bool) -> list[str]:
    if not setup.machine.check_memory:
        return []
    problems = []
    for step in steps:
        count = len(setup.gpus[: step.max_gpus])
        if is_campaign:
            count = min(count, step.resources.gpus)
        problems += capacity.too_large(step, setup.card_gb, gpus=count)
    return problems


def datasets_of(
    manifest: Manifest, workspace: Workspace, plans: list[Plan], data: Mapping[str, Data], on_event: Listener
) -> list[Dataset]:
    """Load each plan's dataset. Plans that use the same images get the same object, which is hashed once."""
    loaded: dict[tuple[object, ...], Dataset] = {}
    found = []
    for note in (note for source in data.values() if isinstance(source, Survey) for note in source.notes):
        on_event(Note(note))
    for plan in plans:
        request = plan.request
        trial_batch = _largest_batch(manifest, plan) if request.trial else None
        reads_masks = any(("masks", "train_aug") in step.data.values() for step in plan.steps)
        key = (
            request.dataset,
            plan.pipeline.lists,
            request.smoke,
            request.subset,
            request.test,
            trial_batch,
            reads_masks,
        )
        if key not in loaded:
            loaded[key] = loading.load(
                workspace,
                request.dataset,
                manifest.lists_of(plan.pipeline),
                data=data.get(request.dataset),
                smoke=request.smoke,
                subset=request.subset,
                test=request.test,
                trial_batch=trial_batch,
                advance=lambda completed, total: on_event(Copying(completed, total)),
                reads_training_masks=reads_masks,
            )
        if request.split == "val":
            found.append(loaded[key])
        else:
            found.append(loaded.setdefault((*key, request.split), loaded[key].scored_on(request.split)))
        if request.corrections:
            found[-1] = _with_corrections(found[-1], data.get(request.dataset), request, workspace, on_event)
    return found


def _with_corrections(
    dataset: Dataset, data: Data, request: Request, workspace: Workspace, on_event: Listener
) -> Dataset:
    if not isinstance(data, Survey) or request.smoke or request.trial:
        raise UserError("--corrections is for a whole run on your own photos. Leave out --smoke and --trial.")
    corrected, notes = corrections.attached(dataset, data, Path(request.corrections), workspace.data)
    for note in notes:
        on_event(Note(note))
    return corrected


def _largest_batch(manifest: Manifest, plan: Plan) -> int:
    """That of the whole pipeline, so that a trial which --until has stopped goes on with the same images."""
    whole = make_plan(manifest, dataclasses.replace(plan.request, until=None), "cpu", plan.outline)
    return max(step.batch or 1 for step in whole.steps)


def _missing_files(checkouts: dict[str, Checkout]) -> list[str]:
    return [
        f"{checkout.path / path} is missing, as the source lacked it. Copy it there from {checkout.repository.url}"
        for checkout in checkouts.values()
        for path in checkout.missing_optional()
    ]


def _lack_of_space(workspace: Workspace, plan: Plan, runner: Runner | None, steps: list[PlannedStep]) -> list[str]:
    sizes = disk.estimate(plan, runner.dataset if runner else None)
    return lack_of_space(workspace, sum(sizes[step.name].total for step in steps), "run")
