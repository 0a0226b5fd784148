"""What the runs of a group were, in words."""

from hfpl_patch.core.errors import some
from hfpl_patch.pipeline.records import differences
from hfpl_patch.report.groups import NAMES, Group

MOST_CLASSES = 12  # that are named


def of(group: Group) -> dict[str, str]:
    run = max(group.runs, key=lambda run: run.saved)
    classes = run.names_of_classes[1:]
    days = sorted({run.saved[:10] for run in group.runs})
    weights = [
        f"{name}: {entry.short_name}" + {"published": ", as published", "unverified": "", "other": ""}[entry.origin]
        for name, entry in group.weights.items()
    ]
    seeds = [
        f"{NAMES[losses]}: {', '.join(map(str, sorted(variant.runs)))}"
        for losses, variant in group.variants.items()
        if variant.runs
    ]
    found = {
        "Variant of": run.extends or "",
        "Data": ", ".join([differences.data_name(run), *_photos(group)]),
        "Classes": f"{len(classes)} ({some(classes, MOST_CLASSES)})",
        "Initial weights": "; ".join(weights) or ("random" if run.smoke else ""),
        "Changed settings": ", ".join(differences.settings_of(run.overrides, run.settings)) or "none",
        "Edited files": some(group.edits),
        "Seeds": "; ".join(seeds),
        "Date": " to ".join(dict.fromkeys([days[0], days[-1]])),
    }
    return {title: text for title, text in found.items() if text}


def unfinished(group: Group) -> list[str]:
    """A line for each run that has failed, or is not at its end."""
    return [
        f"{NAMES[losses]}, seed {seed}: {variant.states[seed]}"
        for losses, variant in group.variants.items()
        for seed, run in sorted(variant.runs.items())
        if not all(step.is_finished for step in run.steps)
    ]


def _photos(group: Group) -> list[str]:
    run = group.runs[0]
    if "train_aug" not in run.images:
        return []
    held_out = [f"{run.images['val']} held out"] if not run.custom or run.custom.held_out else ["none held out"]
    return [f"{run.images['train_aug']} training photos", *held_out]
