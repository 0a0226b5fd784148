"""How `run --dry-run` prints a plan."""

import os
import shlex

from hfpl_patch.api import Project
from hfpl_patch.core.files import PACKAGE
from hfpl_patch.datasets.data_folder import DataFolder
from hfpl_patch.pipeline.machine import Machine, find_python
from hfpl_patch.pipeline.planning.plan import Plan, PlannedStep
from hfpl_patch.pipeline.steps.jobs import variables_of

DATA = {
    "data": "the photos of {data}",
    "masks": "the true masks of {data}",
    "labels": "the labels, {argument}",
    "ids": "the ids of {argument}",
    "pairs": "the paths of {argument}",
}


def print_plan(project: Project, plan: Plan, machine: Machine, data: DataFolder | None) -> None:
    machine = machine.suited_to([plan.pipeline])
    print(f"# The steps run {_where(project, machine)}.")
    print(f"# Each works in a new folder, {project.workspace.steps}/STEP-HASH/work, so its command fails elsewhere.")
    print("# The links below lead out of that folder, and a container mounts their targets read-only.")
    print("# To try a step of a run by hand, use `hfpl-patch shell RUN STEP`.\n")
    for step in plan.steps:
        print(f"# {step.name}")
        if step.spec.score:
            print(f"# J and F of {step.spec.score.of} on {step.spec.score.split}\n")
        elif step.imports:
            print(f"# verifies and copies {step.imports}\n")
        else:
            _print_script(project, step, machine, os.fspath(data) if data else "the dataset")


def _where(project: Project, machine: Machine) -> str:
    if machine.runtime == "local":
        return f"in {find_python(machine.python)}"
    runtime = machine.open_runtime(project.workspace)
    usual = "" if machine.stack else ", unless the GPUs need another --stack"
    return f"with {runtime.name} in the image {runtime.identity()['image']}{usual}"


def _print_script(project: Project, step: PlannedStep, machine: Machine, data: str) -> None:
    repository = step.spec.repository or ""
    if step.memory:
        print(f"#   needs {step.memory.least(gpus=1):g} GB of GPU memory")
    links = {"repo": str(project.workspace.repos / repository), "tools/hfpl_patch": str(PACKAGE)}
    links |= {path: f"the output '{source.name}' of {source.step}" for path, source in step.inputs.items()}
    links |= {path: DATA[kind].format(data=data, argument=argument) for path, (kind, argument) in step.data.items()}
    for path, target in (links | step.links).items():
        print(f"#   {path} -> {target}")
    for path, text in step.files.items():
        print("\n#     ".join([f"#   {path}:", *text.splitlines()]))
    variables = variables_of(step, project.manifest.repositories[repository].python_path) | machine.env
    assignments = [f"{name}={shlex.quote(value)}" for name, value in variables.items()]
    print(*assignments, shlex.join(["python", *step.arguments]), end="\n\n")
