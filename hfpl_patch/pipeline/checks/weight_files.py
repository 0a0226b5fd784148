"""The user's files of initial weights, in the workspace."""

import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from hfpl_patch.core.errors import UserError, some, warn
from hfpl_patch.core.files import cached_file_digest, file_digest
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest.model import Weights
from hfpl_patch.pipeline.checks.weight_sources import Source, scratch_folder, source_of
from hfpl_patch.pipeline.records import initial_weights, store
from hfpl_patch.pipeline.records.facts import InitialWeights
from hfpl_patch.pipeline.steps import safetensors_files


@dataclass(frozen=True)
class Found:
    path: Path
    record: InitialWeights


def locate(workspace: Workspace, weights: Weights) -> Path | None:
    """The file itself, or the one that it is converted from."""
    return source_of(workspace, "", weights).locate()


def advice(name: str, weights: Weights) -> str:
    return source_of(Workspace(Path()), name, weights).advice


def require(workspace: Workspace, name: str, weights: Weights) -> Path:
    """The user's file for a real run. Raises if it is missing."""
    return find(source_of(workspace, name, weights)).path


def find(source: Source) -> Found:
    """The file for a real run, and what the run's record says of it. Raises if it is missing."""
    path = source.locate()
    if path is None and source.is_fetched_by_runs:
        path = source.fetch(source.workspace.downloads)
    if path is None:
        raise UserError(f"{source.place} is missing. {source.advice}")
    if safetensors_files.is_safetensors(path):
        safetensors_files.require_whole(path)
    given = source.address if source.is_given else None
    record = initial_weights.described(source.weights, cached_file_digest(path), given, place=path)
    if source.is_given:
        _refuse_web_page(path, source.weights)
        _compare_with_package(source, path)
    else:
        refuse_stand_in(source.workspace, source.name, source.weights, path)
        if record.origin == "other":  # it was copied in by hand
            warn(f"{path} is not the published file, so the run is not compared with the paper. {source.advice}")
    return Found(path, record)


def _compare_with_package(source: Source, path: Path) -> None:
    """Weights from a package name no network that a step could check them against, but the package's file is here."""
    published = source_of(source.workspace, source.name, source.weights).locate()
    if not source.weights.package or source.weights.network or published is None:
        return
    from hfpl_patch.adapters.torch_files import load_tensors
    from hfpl_patch.adapters.weights import misfits

    with scratch_folder(source.workspace) as scratch, safetensors_files.as_torch_file(path, Path(scratch)) as readable:
        try:
            tensors = dict(load_tensors(str(readable)).content)
        except Exception as error:  # a pickle that is cut short or foreign can raise anything
            raise UserError(f"{path} is not a whole file of weights ({error}). {source.advice}") from error
    wanted = load_tensors(str(published)).content
    if wrong := misfits({key: value for key, value in wanted.items() if value.is_floating_point()}, tensors):
        raise UserError(
            f"{source.address} does not fit the network: {some(wrong)} are missing or have another shape. "
            f"It needs the tensors of {source.weights.about} ({source.weights.file})."
        )


def _refuse_web_page(file: Path, weights: Weights) -> None:
    with file.open("rb") as opened:
        if opened.read(256).lstrip().lower().startswith((b"<!doctype", b"<html")):
            raise UserError(f"{file} is a web page, not weights. Download {weights.source} in a browser.")


def refuse_stand_in(workspace: Workspace, name: str, weights: Weights, path: Path) -> None:
    """Refuse a smoke run's random weights. They fit the network perfectly, so only their bytes give them away."""
    for made in workspace.steps.glob(f"weights-{name}-*/work/{weights.file}"):
        # A step that was cleaned and made again has lost the link, and an unfinished one has no record.
        record = store.read_unless_damaged(made.parent.parent)
        is_stand_in = not (os.path.lexists(made.parent / "given") or (record and record.identity.get("weights")))
        if is_stand_in and made.stat().st_size == path.stat().st_size and file_digest(made) == file_digest(path):
            raise UserError(f"{path} is the random stand-in of a smoke run. {advice(name, weights)}")


def add(workspace: Workspace, name: str, weights: Weights, file: Path) -> Path:
    other_weights = f"To train from other weights than the published ones, pass `--weights {name}={file}` to `run`."
    if not file.is_file():
        raise UserError(f"{file} is not a file." + (f" {other_weights}" if str(file).startswith("hf:") else ""))
    _refuse_web_page(file, weights)
    if weights.sha256_prefix and not (found := file_digest(file)).startswith(weights.sha256_prefix):
        raise UserError(
            f"{file} has SHA-256 {found[:12]}..., but its publisher states {weights.sha256_prefix}. Get it again. "
            + other_weights
        )
    is_published_so = bool(weights.sha256_prefix) or weights.file.endswith(".safetensors")
    if safetensors_files.is_safetensors(file) and not is_published_so:
        raise UserError(f"{file} is a safetensors file, and {weights.file} is not. {other_weights}")
    refuse_stand_in(workspace, name, weights, file)
    unconverted = weights.converter and Path(weights.converter.reads)
    target = workspace.weights / (
        unconverted.name if unconverted and unconverted.suffix == file.suffix else weights.file
    )
    if present := locate(workspace, weights):
        if file_digest(present) != file_digest(file):
            raise UserError(f"{present} exists and differs from {file}. Move it aside first.")
        return present
    workspace.weights.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=workspace.weights) as scratch:
        Path(shutil.copyfile(file, Path(scratch) / target.name)).replace(target)
    return target


def fetch(workspace: Workspace, name: str, weights: Weights) -> Path:
    """Download the published file into the workspace, unless it is there."""
    source = source_of(workspace, name, weights)
    if present := source.locate():
        return present
    with scratch_folder(workspace) as scratch:
        return add(workspace, name, weights, source.fetch(Path(scratch)))
