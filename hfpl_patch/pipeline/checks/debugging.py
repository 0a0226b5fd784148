"""Gathers what a shell in one step of an earlier run needs."""

import dataclasses

from hfpl_patch.core.errors import UserError, raise_all, unknown
from hfpl_patch.core.hardware import require_system_for
from hfpl_patch.datasets import loading
from hfpl_patch.manifest import Manifest
from hfpl_patch.pipeline.checks import placement, preflight
from hfpl_patch.pipeline.events import Listener, Note, Output
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.planning import capacity
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.records.facts import Run, RunStep
from hfpl_patch.pipeline.steps.shell import Shell
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.checkout import Checkout


def shell_of(
    manifest: Manifest, run: Run, name: str, *, data: loading.Given, machine: Machine, on_event: Listener
) -> Shell:
    """What `data` and `machine` leave open is as in the run."""
    workspace = run.workspace
    entry = next((step for step in run.steps if step.name == name), RunStep(name=name, status="planned"))
    if run.baseline not in manifest.baselines:
        raise UserError(f"{run.name} is of {run.baseline}, which is not bundled. Pass the --manifest that has it.")
    given = data or (run.data_source.as_given() if run.data_source else None)
    if given is None and run.data_source is None and (run.custom or not (workspace.datasets / run.dataset).is_dir()):
        raise UserError(f"the record of {run.name} is too old to say where its data is. Pass --data.")
    source = loading.opened(run.dataset, given, workspace.data)

    def show(chunk: bytes) -> None:
        on_event(Output(step=None, chunk=chunk))

    stack = machine.stack
    machine = machine.like(run.environment)
    machine = dataclasses.replace(machine, stack=stack or machine.stack)
    if machine.gpus == "auto" and entry.is_finished and not entry.gpus:
        machine = dataclasses.replace(machine, gpus="none")
    require_system_for(machine.runtime)
    found = placement.here(machine, workspace, on_event, smoke=True)  # so that it may do without a GPU
    raise_all(found.problems)

    plan = make_plan(manifest, dataclasses.replace(run.request, until=None), found.device, loading.outline_of(source))
    steps = {step.name: step for step in plan.steps if step.arguments and not step.is_weights}
    if name not in steps:
        if any(step.name == name for step in plan.steps):
            raise UserError(f"{name} runs none of the baseline's scripts. Choose one of: {', '.join(steps)}.")
        raise UserError(unknown("step", name, steps))
    step = steps[name]
    checkouts = {key: Checkout(manifest, workspace, key) for key in manifest.repositories_of(plan.pipeline)}
    apply(list(checkouts.values()))
    (dataset,) = preflight.datasets_of(manifest, workspace, [plan], {run.dataset: source}, on_event)
    if any(run.data.get(split) != dataset.identities[split] for split in step.splits):
        raise UserError(f"these are not the photos or the labels of {run.name}. Pass its dataset as --data.")
    checkout, gpus = checkouts[step.spec.repository or ""], found.gpus[: step.max_gpus]
    runtime = found.runtime.with_packages(step.packages) if step.packages else found.runtime
    runtime.prepare(checkout.repository.modules, show)
    return Shell(
        run=run,
        step=step,
        checkout=checkout,
        dataset=dataset,
        runtime=runtime,
        gpus=gpus,
        recompute=machine.recompute or capacity.must_recompute(step, found.card_gb, gpus=len(gpus)),
        env=entry.env | machine.env,
        note=lambda text: on_event(Note(text)),
    )
