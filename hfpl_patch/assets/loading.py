"""From the user's folder to the dataset of one run."""

from pathlib import Path

from ..errors import UserError
from ..manifest.model import Lists
from ..workspace import Workspace
from . import coco, selection, voc
from .dataset import Dataset, read_ids


def load(
    workspace: Workspace, name: str, lists: Lists, data: Path | None, smoke: bool, subset: bool, test: bool = False
) -> Dataset:
    """Without `data`, the copy that `data download` made."""
    if data is None:
        data = workspace.datasets / name
        if not data.is_dir():
            raise UserError(f"no dataset was given. Pass --data, or run `hfpl-patch data download {name}`.")
    checkout = workspace.repos / lists.repository if lists.repository else voc.find_root(data)
    files: dict[str, Path] = {split: checkout / path for split, path in lists.splits.items()}
    files["eval"] = files["val"]
    if name == "coco":
        whole = coco.load(data, files, workspace.data, 2 * selection.SMOKE_IMAGES if smoke else None)
    else:
        whole = voc.load(data, files, checkout / lists.labels if lists.labels else None)
    if smoke:
        dataset = selection.smoke(whole, workspace.data)
    else:
        dataset = selection.subset(whole) if subset else selection.require_complete(whole)
    if not test:
        return dataset
    if lists.test is None:
        raise UserError(f"--export-test is for VOC; {name} has no test split here.")
    return selection.for_test(dataset, whole.images, read_ids(checkout / lists.test), workspace.data, smoke)
