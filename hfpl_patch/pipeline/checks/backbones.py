"""Chooses the backbone of a request that names none, where an earlier release had another default."""

import dataclasses
import os
from pathlib import Path

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets.custom import sources
from hfpl_patch.manifest import Manifest
from hfpl_patch.pipeline.checks.weight_sources import source_of
from hfpl_patch.pipeline.events import Listener, Note
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.records import run_records
from hfpl_patch.pipeline.records.facts import Run

Data = str | os.PathLike[str] | None


def settled(
    manifest: Manifest, workspace: Workspace, request: Request, data: Data, on_event: Listener, may_fetch: bool = False
) -> Request:
    """Give the request the pipeline's `falls_back_to`, if the default backbone would break a command that worked.

    With `may_fetch`, the default's weights are downloaded now, to see whether they can be.
    """
    usual = manifest.pipeline(request.baseline, request.dataset, request.backbone)
    if request.backbone or usual.falls_back_to is None:
        return request
    new, old = (dataclasses.replace(request, backbone=name) for name in (usual.backbone, usual.falls_back_to))
    if _why_not(manifest, old):
        return request
    to_switch = f"Pass --backbone {new.backbone} to use the default, which is more accurate."
    if refusal := _why_not(manifest, new):
        on_event(Note(f"Using the backbone {old.backbone}, since this command does not fit {new.backbone}: {refusal}"))
        return old
    if _used_before(workspace, request, data) == old.backbone:
        on_event(Note(f"Keeping the backbone {old.backbone}, with which this command has run before. {to_switch}"))
        return old
    if may_fetch and (failure := _cannot_fetch(manifest, workspace, new)):
        on_event(Note(f"Using the backbone {old.backbone}, which needs no download: {failure} {to_switch}"))
        return old
    return request


def _why_not(manifest: Manifest, request: Request) -> str | None:
    try:
        make_plan(manifest, request, "cpu")
    except UserError as error:
        return str(error)
    return None


def _used_before(workspace: Workspace, request: Request, data: Data) -> str | None:
    """The backbone of the finished runs of the same command. None if the user has tried several."""
    start = f"{request.prefix}{request.baseline}-{request.dataset}-"
    runs = [
        run
        for run in run_records.read_for_deciding(workspace.runs, start)
        if dataclasses.replace(run.request, backbone=None) == request
        and all(step.is_finished for step in run.steps)
        and _is_of(run, data)
    ]
    backbones = {run.backbone for run in runs}
    return backbones.pop() if len(backbones) == 1 else None


def _is_of(run: Run, data: Data) -> bool:
    """Releases before 0.4 did not record the dataset's folder, and those before 0.3 not even its photos' paths."""
    if data is None or run.custom is None:
        return True
    given = Path(data).expanduser().resolve()
    if run.data_source and run.data_source.path:
        return Path(run.data_source.path).resolve() == given or not Path(run.data_source.path).exists()
    photos = [source.path for source in sources.read(run.workspace.data / run.custom.working_copy).values()]
    folder = given if given.is_dir() else given.parent
    return not photos or not photos[0].exists() or any(parent.resolve() == folder for parent in photos[0].parents)


def _cannot_fetch(manifest: Manifest, workspace: Workspace, request: Request) -> str | None:
    for name in filter(None, (step.given_weights for step in make_plan(manifest, request, "cpu").steps)):
        source = source_of(workspace, name, manifest.weights[name])
        if source.is_fetched_by_runs and source.locate() is None:
            try:
                source.fetch(workspace.downloads)
            except UserError as error:
                return str(error)
    return None
