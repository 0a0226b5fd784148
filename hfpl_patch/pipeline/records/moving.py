"""Records hold whole paths. When the workspace has been moved or copied, they are read as paths of its new place."""

import re
from pathlib import Path

from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.records.facts import RunStep, Shown

IN_A_STEP = re.compile(r"(.*)/steps/[^/]+-[0-9a-f]{12}/work(/.*)?", re.DOTALL)


def shown_here(shown: Shown, workspace: Workspace) -> Shown:
    match = IN_A_STEP.fullmatch(shown.predictions.as_posix())
    if match is None or Path(match[1]) == workspace.root:
        return shown
    old_root = Path(match[1])
    moved = {"predictions": workspace.root / shown.predictions.relative_to(old_root)}
    for name, path in {"images": shown.images, "masks": shown.masks}.items():
        # The user's own dataset may have lain there without being moved along.
        if path.is_relative_to(old_root) and (workspace.root / path.relative_to(old_root)).exists():
            moved[name] = workspace.root / path.relative_to(old_root)
    return shown.model_copy(update=moved)


def step_here(step: RunStep, workspace: Workspace) -> RunStep:
    if step.shown:
        step = step.model_copy(update={"shown": shown_here(step.shown, workspace)})
    if step.folder is None or step.folder.parent == workspace.steps:
        return step
    folder = workspace.steps / step.folder.name
    outputs = {
        name: folder / path.relative_to(step.folder) if path.is_relative_to(step.folder) else path
        for name, path in step.outputs.items()
    }
    return step.model_copy(update={"folder": folder, "outputs": outputs})
