"""Options and printing that several commands share."""

import json
import os
import sys
from collections.abc import Iterable, Sequence
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets.catalogue import DEFAULT, KINDS

if TYPE_CHECKING:
    from hfpl_patch.api import Project
    from hfpl_patch.manifest import Manifest

    DatasetName = Enum
else:
    DatasetName = Enum("DatasetName", {name: name for name in KINDS}, type=str)


class Losses(str, Enum):
    none = "none"
    isl = "isl"
    fsl = "fsl"
    both = "both"


WorkspaceOption = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="The folder for checkouts and results. Default: $HFPL_WORKSPACE, or ~/.local/share/hfpl-patch.",
    ),
]
DataOption = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The dataset's folder, which is never changed. Default: the copy from `data download`."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting. `show BASELINE` lists the settings. Can be repeated."
    ),
]
WeightsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--weights",
        metavar="NAME=SOURCE",
        help="Start from other initial weights: a .pth or safetensors file, or hf:OWNER/MODEL[@REVISION]. "
        "`weights list` has the names.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
DatasetOption = Annotated[
    DatasetName | None,
    typer.Option(
        help=f"The dataset. Use custom for your own photos. Default: {DEFAULT.name}, if the baseline supports it."
    ),
]
QuietOption = Annotated[bool, typer.Option("--quiet", "-q", help="Print only results, warnings and errors.")]
VerboseOption = Annotated[bool, typer.Option("--verbose", "-v", help="Show the steps' logs on a terminal too.")]
BackboneOption = Annotated[
    str | None,
    typer.Option(help="The backbone of the final segmentation network, such as res38. `list` shows the choices."),
]
LossesOption = Annotated[Losses, typer.Option(help="Which of the paper's losses to add.")]
SmokeOption = Annotated[
    bool, typer.Option("--smoke", help="Test every step in minutes, on a few images and with random weights.")
]
TrialOption = Annotated[
    bool,
    typer.Option(
        "--trial",
        help="Run every step at full size on a few images, and estimate the memory, hours and disk of the full run.",
    ),
]
WriteProfileOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write a Slurm site profile with the hours that --trial has estimated."),
]
SubsetOption = Annotated[
    bool,
    typer.Option("--subset", help="Accept an incomplete dataset. The scores are then marked as those of a subset."),
]
CheckDiskOption = Annotated[
    bool, typer.Option(help="Refuse to start if the disk has less free space than is estimated.")
]
ManifestOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A manifest with your own baselines or variants. Default: $HFPL_MANIFEST."),
]


def _chosen(context: typer.Context, name: str, given: Path | None) -> Path | None:
    """An option that may stand before or after the command's name, or in the environment."""
    chosen = given or context.obj[name] or os.environ.get(f"HFPL_{name.upper()}")
    return Path(chosen) if chosen else None


def open_manifest(context: typer.Context, given: Path | None) -> "Manifest":
    from hfpl_patch.manifest import load

    own = _chosen(context, "manifest", given)
    return load(own.expanduser(), load()) if own else load()


def open_workspace(context: typer.Context, given: Path | None) -> Workspace:
    """Open the chosen workspace, and stop what a killed run has left behind in it."""
    from hfpl_patch.pipeline.records.store import stop_orphans

    workspace = Workspace.at(_chosen(context, "workspace", given))
    for message in stop_orphans(workspace):
        print(message, file=sys.stderr)
    return workspace


def open_project(context: typer.Context, manifest: Path | None, workspace: Path | None) -> "Project":
    from hfpl_patch.api import Project

    return Project(manifest=open_manifest(context, manifest), workspace=open_workspace(context, workspace))


def dataset_for(manifest: "Manifest", baseline: str, given: DatasetName | None) -> str:
    return str(given.value) if given else manifest.usual_dataset(baseline)


def baseline_names() -> list[str]:
    """For the shell's completion."""
    from hfpl_patch.api import Project

    return list(Project().manifest.baselines)


def run_names() -> list[str]:
    """For the shell's completion."""
    from hfpl_patch.api import Project

    return ["latest", *(file.stem for file in Project().workspace.runs.glob("*.json"))]


BaselineArgument = Annotated[
    str,
    typer.Argument(help="The baseline, such as seam or lite. `list` shows them all.", autocompletion=baseline_names),
]


def parse_overrides(texts: list[str] | None, option: str = "--set", form: str = "KEY=VALUE") -> dict[str, str]:
    pairs = [text.partition("=") for text in texts or []]
    if not all(separator for _, separator, _ in pairs):
        raise typer.BadParameter(f"write it as {form}", param_hint=option)
    found: dict[str, str] = {}
    for key, _, value in pairs:
        if found.setdefault(key, value) != value:
            hint = f". To try several values, use `reproduce --sweep {key}=...`" if option == "--set" else ""
            raise typer.BadParameter(f"{key} is given twice, as {found[key]} and as {value}{hint}", param_hint=option)
    return found


def parse_weights(texts: list[str] | None) -> dict[str, str]:
    return parse_overrides(texts, option="--weights", form="NAME=FILE or NAME=hf:OWNER/MODEL")


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, indent=2))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain columns that are never cut or wrapped, so that they survive a pipe."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def stream(chunk: bytes) -> None:
    sys.stderr.buffer.write(chunk)
    sys.stderr.flush()
