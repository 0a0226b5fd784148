"""Writes what a run has made into a plain folder."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from hfpl_patch.core import stored
from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.files import file_digest
from hfpl_patch.core.hardware import require_system_for
from hfpl_patch.datasets.custom import copying, sources
from hfpl_patch.datasets.selection import SMOKE_SIDE
from hfpl_patch.exported import card, converting, pseudo_labels
from hfpl_patch.exported.folder import CARD, DESCRIPTION, VERSION, Description, write_classes
from hfpl_patch.exported.formats import writing
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.model import Export, Step
from hfpl_patch.pipeline.events import Listener, Note, Output
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.facts import Run
from hfpl_patch.readers import photos
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.checkout import Checkout

EXPORTED = ["classifier", "pseudo-labels", "final"]
PUBLISHED_SIDE = 640  # no photo of VOC or COCO is larger


def export(
    run: Run,
    destination: Path,
    *,
    manifest: Manifest,
    machine: Machine,
    on_event: Listener,
    formats: str | Sequence[str] = (),
) -> None:
    """The folder appears whole or not at all."""
    if destination.exists() and not (destination.is_dir() and not any(destination.iterdir())):
        raise UserError(f"{destination} exists and is not an empty folder. Choose another, or remove it.")
    outputs, formats = _outputs(run), writing.chosen(formats)
    if formats and "pseudo-labels" not in outputs:
        raise UserError(f"--format needs pseudo-labels, and {run.name} has made none yet. Repeat its `run` command.")
    names = run.names_of_classes
    spec = _final_step(run, manifest) if "final" in outputs else None
    destination.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=destination.parent, prefix=f".{destination.name}.") as staging:
        folder, difference = Path(staging) / "export", None
        folder.mkdir()
        if spec:
            on_event(Note("Converting the final network, and testing the result against it."))
            difference = _convert(run, spec, len(names), folder, manifest, machine, on_event)
        else:
            on_event(Note("There is no network for `predict`: the run has no final one that its manifest can export."))
        for name in outputs.keys() - {"pseudo-labels"}:
            shutil.copyfile(outputs[name], folder / f"{name}{outputs[name].suffix}")
        if "pseudo-labels" in outputs:
            pseudo_labels.write(run, outputs["pseudo-labels"], folder, on_event)
        if formats:
            on_event(Note(f"Writing the pseudo-labels with their photos as {', '.join(formats)}."))
            entries = _entries(run, outputs["pseudo-labels"], folder / "pseudo-labels", on_event)
            writing.write(folder, formats, entries, names)
        description = _describe(run, names, spec.export if spec else None)
        stored.write(folder / DESCRIPTION, description, VERSION)
        write_classes(folder, names)
        (folder / CARD).write_text(card.text(run, description, manifest, folder, difference), "utf-8")
        folder.replace(destination)


def _outputs(run: Run) -> dict[str, Path]:
    made = {name for step in run.steps for name in step.outputs}
    outputs = {name: run.output(name) for name in EXPORTED if name in made}
    if not outputs:
        raise UserError(f"{run.name} has made no classifier, pseudo-labels or network yet. Repeat its `run` command.")
    for name, path in outputs.items():
        if not path.exists():
            raise UserError(f"the output '{name}' of {run.name} is gone from {path}. Repeat its `run` command.")
    for step in run.steps:
        now = store.read(step.folder) if step.folder and {"classifier", "final"} & step.outputs.keys() else None
        if now and now.attempt != step.attempt:
            raise UserError(f"{step.name} has trained anew since {run.name} was scored. Repeat its `run` command.")
    return outputs


def _final_step(run: Run, manifest: Manifest) -> Step | None:
    if run.baseline not in manifest.baselines:
        return None
    steps = manifest.steps(manifest.pipeline(run.baseline, run.dataset, run.backbone))
    values = {key: setting.value for key, setting in run.settings.items()}
    makers = [step for step in steps if step.export and "final" in step.outputs and step.is_chosen_by(values)]
    # A run that is older than a setting has no value for it. Its step is one whose code it had.
    makers = [step for step in makers if not step.when or step.repository in run.repositories]
    return makers[-1] if makers else None


def _convert(
    run: Run, spec: Step, classes: int, folder: Path, manifest: Manifest, machine: Machine, on_event: Listener
) -> float:
    machine = machine.like(run.environment)
    require_system_for(machine.runtime)
    checkout = Checkout(manifest, run.workspace, spec.repository or "")
    apply([checkout])
    return converting.convert(
        spec,
        run.output("final"),
        classes,
        folder,
        checkout=checkout,
        runtime=machine.open_runtime(run.workspace),
        sink=lambda chunk: _pass_on(on_event, chunk),
    )


def _pass_on(on_event: Listener, chunk: bytes) -> None:
    on_event(Output(step=None, chunk=chunk))


def _entries(run: Run, made: Path, exported: Path, on_event: Listener) -> list[writing.Entry]:
    """Each exported mask with its photo. `made` has the masks under the steps' ids."""
    ids = sorted(file.stem for file in made.glob("[!.]*.png"))
    if not run.custom:
        images = pseudo_labels.images_of(run)
        if images is None:
            raise UserError(f"{run.name} records where its photos are at its first score. Run it up to that step.")
        paths = {name: images / f"{name}.jpg" for name in ids}
        # The scripts take these photos as they are stored.
        return [writing.Entry(n, p, exported / f"{n}.png", photos.header(p).orientation) for n, p in paths.items()]
    copy = run.workspace.data / run.custom.working_copy
    originals, known = copying.originals_in(copy), sources.read(copy)
    stems = photos.stems([name for original in originals.values() for name in original.names])
    entries, lost = [], []
    for name in ids:
        source = known.get(name)
        if source and source.path.is_file() and file_digest(source.path) == source.content:
            photo = source.path
        else:
            photo = copy / "images" / f"{name}.jpg"
            lost.append(originals[name].names[0])
        entries += [writing.Entry(stems[n], photo, exported / f"{stems[n]}.png") for n in originals[name].names]
    if lost:
        on_event(
            Note(
                f"{len(lost)} photos were not found unchanged, so the run's small copies stand in, enlarged: "
                f"{some(lost, 3)}. To use your own, run `hfpl-patch data check custom --data FOLDER` and export again."
            )
        )
    return sorted(entries, key=lambda entry: entry.name)


def _describe(run: Run, names: list[str], recipe: Export | None) -> Description:
    longest_side = photos.LONGEST_SIDE if run.custom else PUBLISHED_SIDE
    if run.smoke:
        longest_side = SMOKE_SIDE * 4 // 3
    content = {"run": run.name, "class_names": names, "smoke": run.smoke or run.trial, "longest_side": longest_side}
    if recipe:
        content |= {"flip": recipe.flip, "merge": recipe.merge, "rounds_down": recipe.rounds_down, "crf": recipe.crf}
        named = {"fitted_to": recipe.side, "scales": recipe.scales}
        content |= {key: run.settings[setting].value for key, setting in named.items() if setting}
    return Description.model_validate(content)
