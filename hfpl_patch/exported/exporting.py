"""Writes what a run has made into a plain folder."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from hfpl_patch.core import staging, stored
from hfpl_patch.core.errors import UserError, some
from hfpl_patch.core.files import file_digest, write_atomic
from hfpl_patch.core.hardware import require_system_for
from hfpl_patch.datasets.catalogue import VOC
from hfpl_patch.datasets.custom import copying, sources
from hfpl_patch.datasets.selection import SMOKE_SIDE
from hfpl_patch.exported import card, converting, provenance, pseudo_labels, scale
from hfpl_patch.exported.folder import CARD, DESCRIPTION, VERSION, Description, write_classes
from hfpl_patch.exported.formats import writing
from hfpl_patch.exported.provenance import EXPORTED as EXPORTED
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.model import Export, Step
from hfpl_patch.manifest.placeholders import fill
from hfpl_patch.pipeline.events import Listener, Note, Output
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.records.facts import Run
from hfpl_patch.readers import photos
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.checkout import Checkout

HARMLESS = ("lost+found", ".DS_Store")  # in a folder that counts as empty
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
    """The folder appears whole or not at all. One that exists already may be a link or a mount point."""
    place = destination.resolve()
    staging.remove_stale(place)
    _refuse_unless_empty(destination)
    outputs, formats = provenance.outputs_of(run), writing.chosen(formats)
    if formats and "pseudo-labels" not in outputs:
        raise UserError(f"--format needs pseudo-labels, and {run.name} has made none yet. Repeat its `run` command.")
    place.parent.mkdir(parents=True, exist_ok=True)
    with staging.staged(place if place.is_dir() else place.parent) as folder:
        _fill(folder, run, outputs, formats, manifest, machine, on_event)
        if folder.parent != place and not place.exists():
            folder.rename(place)
            return
        _refuse_unless_empty(destination, but=folder.name)
        for path in sorted(folder.iterdir(), key=lambda path: path.name == DESCRIPTION):  # which says that it is whole
            path.rename(place / path.name)


def _refuse_unless_empty(folder: Path, but: str = "lost+found") -> None:
    if folder.exists() and not (folder.is_dir() and all(p.name.startswith((but, *HARMLESS)) for p in folder.iterdir())):
        raise UserError(f"{folder} exists and is not an empty folder. Choose another, or remove it.")


def _fill(
    folder: Path,
    run: Run,
    outputs: dict[str, Path],
    formats: list[str],
    manifest: Manifest,
    machine: Machine,
    on_event: Listener,
) -> None:
    names, difference = run.names_of_classes, None
    spec = _final_step(run, manifest) if "final" in outputs else None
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
    write_atomic(folder / CARD, card.text(run, description, manifest, folder, difference).encode())


def _final_step(run: Run, manifest: Manifest) -> Step | None:
    if run.baseline not in manifest.baselines:
        return None
    steps = manifest.steps(manifest.pipeline(run.baseline, run.dataset, run.backbone))
    values = {key: setting.value for key, setting in run.settings.items()}
    makers = [step for step in steps if step.export and "final" in step.outputs and step.is_chosen_by(values)]
    # A run that is older than a setting has no value for it. Its step is one whose code it had.
    makers = [step for step in makers if not step.when or step.repository in run.repositories]
    makers = [step for step in makers if any(step.name == own.name and "final" in own.outputs for own in run.steps)]
    if not makers or not (recipe := makers[-1].export):
        return None
    arguments = fill(recipe.arguments, lambda key, _: values[key])
    return makers[-1].model_copy(update={"export": recipe.model_copy(update={"arguments": arguments})})


def _convert(
    run: Run, spec: Step, classes: int, folder: Path, manifest: Manifest, machine: Machine, on_event: Listener
) -> float:
    machine = machine.like(run.environment)
    require_system_for(machine.runtime)
    checkout = Checkout(manifest, run.workspace, spec.repository or "")
    apply([checkout])
    provenance.require_the_runs_code(run, spec, checkout)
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
    ids = [file.stem for file in provenance.masks_in(made)]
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
    content["always_has_a_class"] = run.custom.has_empty_photos is False if run.custom else run.dataset == VOC.name
    if run.custom and not run.smoke:
        originals = copying.originals_in(run.workspace.data / run.custom.working_copy)
        content["photo_sides"] = scale.sides_of([original.size for original in originals.values()])
    if recipe:
        content |= {"flip": recipe.flip, "merge": recipe.merge, "rounds_down": recipe.rounds_down, "crf": recipe.crf}
        named = {"fitted_to": recipe.side, "scales": recipe.scales}
        content |= {key: run.settings[setting].value for key, setting in named.items() if setting}
    return Description.model_validate(content)
