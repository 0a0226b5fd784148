"""From the user's folder to the dataset of one run."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets import coco, decoding, selection, voc
from hfpl_patch.datasets.catalogue import COCO, CUSTOM, DEFAULT, KINDS, Outline, kind_of
from hfpl_patch.datasets.custom import copying
from hfpl_patch.datasets.custom.survey import Survey, survey
from hfpl_patch.datasets.data_folder import DataFolder, as_data_folder
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.datasets.digests import Digests
from hfpl_patch.datasets.splits import Lists
from hfpl_patch.readers.lists import read_ids

Given = Path | DataFolder | None  # a dataset as the user names it; None is the downloaded copy
Data = Path | Survey | None  # a dataset's folder, what was found in a custom one, or the downloaded copy


def opened(name: str, folder: Given, cache: Path | None) -> Data:
    """Survey a custom dataset, whose classes and size shape the plan. The others stay as they are given."""
    if name != CUSTOM.name and isinstance(folder, DataFolder) and not folder.is_plain:
        raise UserError("--layout, --label-columns and --label-separator are for --dataset custom.")
    if name != CUSTOM.name:
        return Path(folder) if folder else None
    if folder is None:
        raise UserError("--dataset custom needs --data: the folder of your photos.")
    if cache and cache.is_relative_to(Path(folder).resolve()):
        raise UserError(
            f"the workspace lies inside {Path(folder)}, which is never written to. Choose another --workspace."
        )
    found = dataclasses.replace(survey(folder, cache), given=as_data_folder(folder))
    if len(found.class_names) < 2 or not found.of("train"):  # so nothing can be planned
        found.raise_problems()
    return found


def outline_of(data: Data) -> Outline | None:
    return data.outline if isinstance(data, Survey) else None


def load(
    workspace: Workspace,
    name: str,
    lists: Lists | None,
    data: Data,
    smoke: bool,
    subset: bool,
    test: bool = False,
    trial_batch: int | None = None,
    advance: copying.Advance = lambda done, total: None,
    reads_training_masks: bool = False,
) -> Dataset:
    """Load the images that a run uses. Without `data`, they come from the copy that `data download` made.

    `trial_batch` asks for the few images of a trial whose largest batch has that size. `advance` is told how far
    the copying of a custom dataset has come.
    """
    if test and (lists is None or lists.test is None):
        raise UserError(f"--export-test needs a test split, and {name} has none here.")
    if lists is None or isinstance(data, Survey):
        found = data if isinstance(data, Survey) else opened(name, data, workspace.data)
        assert isinstance(found, Survey)
        everything = copying.checked_copy(found, workspace.data, advance)
    else:
        data = data or downloaded(workspace, name)
        everything = whole(workspace, name, lists, data, smoke)
    everything = dataclasses.replace(everything, digests=Digests(workspace.data))
    if reads_training_masks:
        selection.require_training_masks(everything)
    if smoke:
        dataset = selection.smoke(everything, workspace.data)
    elif trial_batch is not None:
        dataset = selection.trial(everything, largest_batch=trial_batch, is_subset=subset)
    elif subset:
        dataset = selection.subset(everything)
    else:
        dataset = selection.require_complete(everything)
    if test and lists and lists.test and isinstance(data, Path):
        ids = read_ids(_home_of(lists, workspace, data) / lists.test)
        dataset = selection.for_test(dataset, everything.images, ids, cache=workspace.data, is_smoke=smoke)
    if dataset.working_copy:  # whose photos were decoded as they were copied
        return dataset
    return decoding.checked(dataset, workspace.data)


def whole(workspace: Workspace, name: str, lists: Lists, folder: Path, smoke: bool) -> Dataset:
    """All that the lists name, whether its files are there or not."""
    home = _home_of(lists, workspace, folder)
    files: dict[str, Path] = {split: home / path for split, path in lists.splits.items()}
    files["eval"] = files["val"]
    if kind_of(name) is COCO:
        return coco.load(folder, files, workspace.data, limit=2 * selection.SMOKE_IMAGES if smoke else None)
    return voc.load(folder, files, label_file=home / lists.labels if lists.labels else None)


def _home_of(lists: Lists, workspace: Workspace, folder: Path) -> Path:
    return workspace.repos / lists.repository if lists.repository else voc.find_root(folder)


def downloaded(workspace: Workspace, name: str) -> Path:
    if not (workspace.datasets / name).is_dir():
        raise UserError(f"no dataset was given. Pass --data, or run `hfpl-patch data download {name}`.")
    return workspace.datasets / name


def folders_for(used: set[str], given: Given | Mapping[str, Given], workspace: Workspace) -> dict[str, Given]:
    """Give each dataset of a campaign its folder; None stands for the downloaded copy.

    The folder that is given without a name, or for the default dataset, also serves a campaign with only one other.
    """
    by_name = dict(given) if isinstance(given, Mapping) else {DEFAULT.name: given}
    if len(used) == 1:
        return {name: by_name.get(name) or by_name.get(DEFAULT.name) for name in used}
    for name in sorted(used - {DEFAULT.name}):
        if by_name.get(name) is None and not (workspace.datasets / name).is_dir():
            raise UserError(
                f"these runs need {KINDS[name].title} too. Pass --{name}-data, download it, "
                f"or leave it out with --dataset {DEFAULT.name}."
            )
    return {name: by_name.get(name) for name in used}
