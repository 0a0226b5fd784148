"""`data check custom`: what was understood of the user's photos."""

from hfpl_patch.cli.common import print_table
from hfpl_patch.cli.display import Counter
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets import loading
from hfpl_patch.datasets.catalogue import CUSTOM
from hfpl_patch.datasets.custom import contact_sheet, copying
from hfpl_patch.datasets.custom.survey import Item, Survey


def check(workspace: Workspace, data: loading.Given) -> None:
    found = loading.opened(CUSTOM.name, data, workspace.data)
    assert isinstance(found, Survey)
    with Counter("Reading the photos") as counter:
        dataset = copying.copy(found, workspace.data, counter)
    training, validation = found.of("train"), found.of("val")
    print(f"Layout: {found.layout}\n")
    columns = (training, validation, [item for item in found.items if item.photo.mask])
    rows = [(n, name, *(_count(items, n) for items in columns)) for n, name in enumerate(found.class_names)]
    print_table(
        ("ID", "CLASS", "TRAINING", "VALIDATION", "WITH MASKS"), [*rows, ("", "all photos", *map(len, columns))]
    )
    print(f"\nSplit: {_split(found)}\nMasks: {_masks(len(columns[2]), len(dataset.masked('eval')))}")
    for note in found.notes:
        print(f"Note: {note}")
    if dataset.labels and dataset.working_copy:
        contact_sheet.write(dataset, dataset.working_copy / "contact-sheet.png")
        print(f"Contact sheet: {dataset.working_copy / 'contact-sheet.png'}", flush=True)
    found.raise_problems()
    print(f"\n{_modes(training)}\n\nNo problems were found.")


def _modes(training: list[Item]) -> str:
    """The labels can rule a mode out. Only the user can tell what the photos show."""
    empty, total = _count(training, 0), len(training)
    mixed = sum(len(item.labels) > 1 for item in training)
    spots = f"It needs negative examples, and {empty} of the {total} photos are such."
    regions = f"{mixed} of the {total} photos have several classes."
    if empty:
        regions = f"Not with these photos: {empty} have no class."
    else:
        spots = "Not with these photos: it needs negative examples, which have no class."
    return "\n".join(
        [
            "For `run lite`, choose a mode by what your classes look like; docs/own-photos.md has a picture of each.",
            "  --set mode=objects  Things before a background, such as animals. The default.",
            f"  --set mode=spots    Small or thin things, such as lesions and cracks. {spots}",
            f"  --set mode=regions  Every pixel has a class, as in land cover. {regions}",
        ]
    )


def _count(items: list[Item], number: int) -> int:
    """The photos of a class. Those of the background are the photos of nothing."""
    return sum(number - 1 in item.labels if number else not item.labels for item in items)


def _split(found: Survey) -> str:
    if not found.of("val"):
        return "every photo is for training, and none is held out."
    return f"{len(found.of('train'))} photos are for training, and {len(found.of('val'))} for validation."


def _masks(count: int, scored: int) -> str:
    if count == 0:
        return "none. A run makes pseudo-labels and a model, but no scores."
    return f"{count}. They are never trained on. The final network is scored on {scored} of them."
