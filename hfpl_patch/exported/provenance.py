"""Makes sure that what is exported is the run's own: all of its outputs, and the code that made them."""

from dataclasses import replace
from pathlib import Path

from hfpl_patch.core.errors import UserError, some
from hfpl_patch.manifest.model import Step
from hfpl_patch.pipeline.planning.identity import code_of
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.facts import Run
from hfpl_patch.pipeline.records.history import code_changes
from hfpl_patch.upstream.checkout import Checkout

EXPORTED = ["classifier", "pseudo-labels", "final"]
AGAIN = "Repeat its `run` command."


def outputs_of(run: Run) -> dict[str, Path]:
    """Those to export, if they are all still there."""
    made = {name for step in run.steps for name in step.outputs}
    outputs = {name: run.output(name) for name in EXPORTED if name in made}
    if not outputs:
        raise UserError(f"{run.name} has made no classifier, pseudo-labels or network yet. {AGAIN}")
    for name, path in outputs.items():
        if not path.exists():
            raise UserError(f"the output '{name}' of {run.name} is gone from {path}. {AGAIN}")
    for step in run.steps:
        now = store.read(step.folder) if step.folder and set(EXPORTED) & step.outputs.keys() else None
        if now and now.attempt != step.attempt and {"classifier", "final"} & step.outputs.keys():
            raise UserError(f"{step.name} has trained anew since {run.name} was scored. {AGAIN}")
        if "pseudo-labels" in outputs and step.outputs.get("pseudo-labels") == outputs["pseudo-labels"]:
            declared = now.declared.get("pseudo-labels") if now else None
            wanted, there = (
                run.images.get(declared.split if declared else "train_aug", 0),
                masks_in(outputs["pseudo-labels"]),
            )
            if len(there) < wanted:
                raise UserError(f"only {len(there)} of the {wanted} pseudo-labels of {run.name} are left. {AGAIN}")
    return outputs


def masks_in(folder: Path) -> list[Path]:
    return sorted(folder.glob("[!.]*.png"))


def require_the_runs_code(run: Run, spec: Step, checkout: Checkout) -> None:
    """A checkpoint holds only numbers. With other code, the same numbers may be another network."""
    step = run.step(spec.name)
    record = store.read(step.folder) if step.folder else None
    if record is None or step.folder is None:
        raise UserError(f"{spec.name} of {run.name} has lost its record, which says what code it ran. {AGAIN}")
    arguments, links, files = record.identity["command"]
    planned = PlannedStep(spec, run.seed, arguments=arguments, hooks=step.settings, links=links, files=files)
    # A later correction of the run's results is for `run` to act on. It does not make this another network.
    stored = record.identity["code"]
    code = code_of(planned, checkout.identity(), corrections=stored["corrections"] if isinstance(stored, dict) else [])
    if not code.made(record.identity, step.folder / store.RECORD):
        changes = some(code_changes(record, replace(code, corrections=[])))
        raise UserError(
            f"the code in {checkout.path} is no longer that of {run.name}: {changes}. Restore it to export this run, "
            "or repeat the `run` command to train with the code as it is now."
        )
