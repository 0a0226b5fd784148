"""The card of an exported folder: what it holds, how it was made, and on what terms."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from hfpl_patch.exported.folder import CLASSES, DESCRIPTION, NETWORK, PAGE, TABLE, Description
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.placeholders import as_text
from hfpl_patch.pipeline.records import initial_weights
from hfpl_patch.pipeline.records.facts import InitialWeights, Run

CONTENTS = {
    NETWORK: "The final network. Input `photo`: 1 x 3 x H x W, float32, RGB in 0..255. Output `logits`: 1 x C x H x W",
    DESCRIPTION: "What `predict` needs to know of it",
    CLASSES: "The class names. The first line is class 0, the background",
    "pseudo-labels": "A palette PNG for each training photo. They are model-labelled, apart from corrections",
    PAGE: "A page on which to judge the pseudo-labels",
    "review": "Its pictures. They include **a small copy of every training photo**",
    TABLE: "The classes, areas and doubt of each pseudo-label",
    "coco": "The pseudo-labels with their photos, in COCO's format",
    "yolo": "The pseudo-labels with their photos, in Ultralytics' format",
    "voc": "The pseudo-labels with their photos, in VOC's layout",
    "classifier.pth": "The classifier that the CAMs came from, as the baseline's own scripts load it",
    "final.pth": "The final network, likewise",
}
LOSSES = {"none": "neither ISL nor FSL", "isl": "ISL", "fsl": "FSL", "both": "ISL and FSL"}


def text(run: Run, description: Description, manifest: Manifest, folder: Path, difference: float | None) -> str:
    """`difference` is that between the logits of the ONNX file and of the original, if there is such a file."""
    parts = [
        f"# {run.baseline} ({run.backbone}), with {LOSSES[run.losses]}",
        f"From the run `{run.name}` of hfpl-patch {run.hfpl_patch}, on {run.images.get('train_aug')} training photos "
        f"(dataset: {run.dataset}), with seed {run.seed}.",
    ]
    if description.smoke:
        parts.append(
            "**This was a smoke run or a trial. Its networks are untrained, and its masks and scores mean nothing.**"
        )
    parts += [
        f"It started from `{name}` that were made elsewhere: `{Path(p).name}`." for name, p in run.start_from.items()
    ]
    if run.custom and run.custom.corrected:
        parts.append(
            f"It also learnt from {len(run.custom.corrected)} corrected masks. Those photos are exported with their "
            "corrections, and are left out of the scores."
        )
    parts.append(
        _table(["File", "Content"], [(f"`{n}`", what) for n, what in CONTENTS.items() if (folder / n).exists()])
    )
    if difference is not None:
        parts += [
            "## Use",
            "```sh\nhfpl-patch predict THIS_FOLDER PHOTOS --output OUT\n```",
            f"That shrinks each photo to {description.longest_side} pixels, and looks at it once. "
            f"{_scored(description)} "
            f"The logits of `{NETWORK}` were within {difference:.0e} of the original's, relative to the largest.",
        ]
    parts += ["## Scores", _scores(run), "## Settings"]
    parts.append(
        _table(["Setting", "Value", "Source"], [(k, as_text(s.value), s.source) for k, s in run.settings.items()])
    )
    parts += ["## Code and terms", *_terms(run, manifest)]
    return "\n\n".join(parts) + "\n"


def _scored(description: Description) -> str:
    extras = []
    if description.scales != [1.0] or description.flip:
        extras.append(
            f"`--multi-scale` (scales {as_text(description.scales)}{', mirrored too' if description.flip else ''})"
        )
    if description.crf:
        extras.append("`--crf`")
    return f"The scores below also used {' and '.join(extras)}." if extras else "The run predicted in the same way."


def _scores(run: Run) -> str:
    rows = [
        (step.name.removeprefix("score-"), step.scores.images, *(f"{v:.1f}" for v in step.scores.headline.values()))
        for step in run.steps
        if step.scores
    ]
    if not rows:
        return "None: there were no masks to score against."
    table = _table(["Stage", "Photos", "J", "F", "J&F"], rows)
    parts = [table]
    if run.custom and not run.custom.held_out:
        parts.append("No photos were held out, so these are scores on training photos.")
    last = next(step.scores for step in reversed(run.steps) if step.scores)
    areas = [
        (name, f"{area:.2f}")
        for name, area in zip(run.names_of_classes, last.area_per_class, strict=False)
        if area is not None
    ]
    if areas:
        parts += [
            "The last stage gave each class this area, relative to its true area.",
            _table(["Class", "Area"], areas),
        ]
    return "\n\n".join(parts)


def _terms(run: Run, manifest: Manifest) -> list[str]:
    known = {name: manifest.repositories[name] for name in run.repositories if name in manifest.repositories}
    rows = [(entry.url, run.repositories[name].commit, entry.licence) for name, entry in known.items()]
    parts = [_table(["Repository", "Commit", "Licence"], rows)] if rows else []
    if unlicensed := [name for name, entry in known.items() if entry.licence.lower() == "none"]:
        parts.append(f"The code of {' and '.join(unlicensed)} has no licence. Ask its authors before you pass this on.")
    used = initial_weights.of_run(run, manifest)
    if used:
        parts.append("The initial weights were " + "; ".join(_weights(*pair, manifest) for pair in used.items()) + ".")
    if initial_weights.others(used):
        parts.append("Since these are not the baseline's own weights, the scores cannot be compared with the paper's.")
    parts.append(
        "The terms of the initial weights and of the photos may bind these files too; ImageNet's allow only "
        "non-commercial research. ISL and FSL are by Jonnarth, Zhang and Felsberg, WACV 2024."
    )
    return parts


def _weights(name: str, used: InitialWeights, manifest: Manifest) -> str:
    checksum = f"SHA-256 {used.sha256[:12]}"
    if used.origin == "other" or name not in manifest.weights:
        source = used.source if used.source.startswith(("hf:", "http")) else Path(used.source).name
        return f"`{source}` ({checksum}) in place of `{name}`"
    doubt = ", for which no checksum is published" if used.origin == "unverified" else ""
    return f"{manifest.weights[name].about} ({used.source}, {checksum}{doubt})"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |" for line in lines)
