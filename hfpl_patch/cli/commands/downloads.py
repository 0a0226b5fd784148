"""`data` and `weights`: get what a run reads."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hfpl_patch.cli.common import (
    DatasetName,
    ManifestOption,
    WorkspaceOption,
    open_manifest,
    open_workspace,
    print_table,
)
from hfpl_patch.cli.data_options import with_data
from hfpl_patch.core.errors import UserError, raise_all, unknown
from hfpl_patch.datasets.catalogue import CUSTOM
from hfpl_patch.datasets.data_folder import DataFolder

if TYPE_CHECKING:
    from hfpl_patch.manifest import Manifest

data_app = typer.Typer(no_args_is_help=True, help="Download a dataset, or check your copy.")
weights_app = typer.Typer(no_args_is_help=True, help="List, download and add initial weights.")
Dataset = Annotated[DatasetName, typer.Argument(help="The dataset. `custom` is a folder of your own photos.")]
Selection = Annotated[str, typer.Argument(help="A baseline, the name of a weight file, or 'all'.")]


@data_app.command("download")
def download_data(
    context: typer.Context, dataset: Dataset, manifest: ManifestOption = None, workspace: WorkspaceOption = None
) -> None:
    """Download and unpack into the workspace, where `run` finds it. Resumes when repeated."""
    from hfpl_patch.core.download import download, extract
    from hfpl_patch.datasets.voc import ARCHIVE_MD5

    if dataset.value == CUSTOM.name:
        raise UserError("a custom dataset is a folder of your own. See `hfpl-patch data check custom --data DIR`.")
    known = open_manifest(context, manifest)
    place = open_workspace(context, workspace)
    place.require_writable()
    lists = known.lists[dataset.value]
    for url in lists.archives:
        name = url.rpartition("/")[2]
        md5 = (ARCHIVE_MD5 | lists.md5).get(name)
        archive = download(url, place.downloads, md5=md5, mirrors=lists.mirrors.get(name, ()))
        extract(archive, place.datasets / dataset.value)
    print(f"{place.datasets / dataset.value}\nThe archives in {place.downloads} are no longer needed.")


@data_app.command("check")
@with_data
def check_data(
    context: typer.Context,
    dataset: Dataset,
    *,
    data: DataFolder | None,
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Check that VOC or COCO is complete, or say what was understood of your own photos (custom)."""
    from hfpl_patch.datasets import loading
    from hfpl_patch.upstream.apply import apply
    from hfpl_patch.upstream.checkout import Checkout

    known = open_manifest(context, manifest)
    place = open_workspace(context, workspace)
    place.require_writable()
    if dataset.value == CUSTOM.name:
        from hfpl_patch.cli.own_data import check

        check(place, data)
        return
    lists = known.lists[dataset.value]
    apply([Checkout(known, place, name) for name in [lists.repository] if name])
    found = loading.load(
        place, dataset.value, lists, loading.opened(dataset.value, data, None), smoke=False, subset=False
    )
    print_table(("SPLIT", "IMAGES"), ((split, len(found.splits[split])) for split in lists.splits))


def _select(manifest: "Manifest", target: str) -> list[str]:
    from hfpl_patch.pipeline.planning.plan import make_plan
    from hfpl_patch.pipeline.planning.settings import Request

    if target in manifest.baselines:
        requests = [Request(target, p.dataset, p.backbone) for p in manifest.baselines[target].pipelines]
        used = {step.given_weights for request in requests for step in make_plan(manifest, request, "cpu").steps}
        return [name for name in manifest.weights if name in used]
    if target != "all" and target not in manifest.weights:
        raise UserError(manifest.unknown("baseline or weights", target, [*manifest.baselines, *manifest.weights]))
    return [name for name in manifest.weights if target in ("all", name)]


@weights_app.command("list")
def list_weights(
    context: typer.Context,
    target: Selection = "all",
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Show which weights are needed, which are in the workspace, and where to get the others."""
    from hfpl_patch.pipeline.checks.weight_sources import source_of

    known = open_manifest(context, manifest)
    entries, place = known.weights, open_workspace(context, workspace)
    rows = []
    for name in _select(known, target):
        source = source_of(place, name, entries[name])
        rows.append(
            (name, entries[name].file, "present" if source.locate() else source.state_if_missing, source.address)
        )
    print_table(("NAME", "FILE", "STATE", "FROM"), rows)


@weights_app.command("download")
def download_weights(
    context: typer.Context, target: Selection, manifest: ManifestOption = None, workspace: WorkspaceOption = None
) -> None:
    """Download the weights that have a direct link, and print the web page of the others."""
    from hfpl_patch.pipeline.checks.weight_files import fetch

    known = open_manifest(context, manifest)
    entries, place = known.weights, open_workspace(context, workspace)
    problems = []
    for name in _select(known, target):
        try:
            print(f"{name}: {fetch(place, name, entries[name])}")
        except UserError as error:
            problems.append(str(error))
    raise_all(problems)


@weights_app.command("add")
def add_weights(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="The name of the weights, as `weights list` shows it.")],
    file: Annotated[Path, typer.Argument(help="The file that you have downloaded.")],
    manifest: ManifestOption = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Copy a file into the workspace. A run compares it with the network before any training."""
    from hfpl_patch.pipeline.checks.weight_files import add

    known = open_manifest(context, manifest)
    entries = known.weights
    if name not in entries:
        raise UserError(unknown("weights", name, entries))
    print(f"{name}: {add(open_workspace(context, workspace), name, entries[name], file)}")
