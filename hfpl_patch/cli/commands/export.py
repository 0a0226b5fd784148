"""`export` and `predict`: take a trained network away, and use it."""

import shlex
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from hfpl_patch.cli import common
from hfpl_patch.cli import machine_options as where
from hfpl_patch.pipeline.machine import Machine

app = typer.Typer()


class Device(str, Enum):
    auto = "auto"
    cpu = "cpu"
    cuda = "cuda"


class Format(str, Enum):
    coco = "coco"
    yolo = "yolo"
    voc = "voc"


FormatOption = Annotated[
    list[Format] | None,
    typer.Option("--format", help="Also write the masks and photos as a dataset in this format. Can be repeated."),
]


@app.command()
def export(
    context: typer.Context,
    run: Annotated[
        str, typer.Argument(help="The run's name from `status`, or 'latest'.", autocompletion=common.run_names)
    ],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write to. It must be new or empty.")],
    runtime: Annotated[
        where.RuntimeName,
        typer.Option(help="Where the network is converted to ONNX. With auto, that is where it was trained."),
    ] = where.RuntimeName.auto,
    python: where.PythonOption = None,
    manifest: common.ManifestOption = None,
    workspace: common.WorkspaceOption = None,
    formats: FormatOption = None,
) -> None:
    """Write a run's pseudo-labels, its networks and a model card into a folder."""
    from hfpl_patch.cli.display import Display

    project = common.open_project(context, manifest, workspace)
    found = project.find_run(run)
    machine, names = Machine(runtime=runtime.value, python=python), [name.value for name in formats or ()]
    written = project.export(found, folder, formats=names, machine=machine, on_event=Display())
    print(f"Exported {found.name} to {written}: {', '.join(sorted(path.name for path in written.iterdir()))}")
    if (written / "review.html").exists():
        print(f"Judge the pseudo-labels in a browser: {folder / 'review.html'}")
    if (written / "model.onnx").exists():
        print(f"Segment new photos with: hfpl-patch predict {shlex.quote(str(folder))} PHOTOS --output OUT")


@app.command()
def predict(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `export` wrote.")],
    photos: Annotated[list[Path], typer.Argument(help="The photos to segment, or folders of them.")],
    output: Annotated[
        Path, typer.Option(metavar="OUT", help="The folder for the masks, the overlays, review.html and photos.csv.")
    ],
    multi_scale: Annotated[
        bool,
        typer.Option(
            "--multi-scale", help="Merge several scales and mirror images, as the baseline does when it is scored."
        ),
    ] = False,
    crf: Annotated[bool, typer.Option("--crf", help="Refine the masks with the baseline's dense CRF.")] = False,
    size: Annotated[
        int | None,
        typer.Option(
            min=72,
            max=4096,
            help="The longest side at which the network sees a photo, or the side of a tile. Default: as in training.",
        ),
    ] = None,
    device: Annotated[
        Device, typer.Option(help="Where the network runs. cuda needs the package onnxruntime-gpu.")
    ] = Device.auto,
    quiet: common.QuietOption = False,
    workspace: common.WorkspaceOption = None,
    tile: Annotated[
        bool,
        typer.Option(
            "--tile", help="Segment large photos in overlapping tiles of --size pixels instead of shrinking them."
        ),
    ] = False,
    formats: FormatOption = None,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite",
            help="Replace masks that another model made, or that belong to other photos. Corrected masks are "
            "always kept.",
        ),
    ] = False,
) -> None:
    """Segment photos with an exported network. Needs no dataset, checkout or Docker."""
    from hfpl_patch.cli.display import Counter
    from hfpl_patch.exported import predicting

    with Counter("Predicting", quiet=quiet) as counter:
        result = predicting.predict(
            folder,
            photos,
            output,
            multi_scale=multi_scale,
            crf=crf,
            size=size,
            device=device.value,
            tile=tile,
            formats=[name.value for name in formats or ()],
            advance=counter,
            overwrite=overwrite,
        )
    device_name = "GPU" if result.device == "cuda" else "CPU"
    written = ", ".join(map(str, [output / "masks", output / "overlays", *result.datasets.values()]))
    print(f"Segmented {len(result.masks)} photos on the {device_name}: {written}")
    if result.corrected:
        print(f"Kept {len(result.corrected)} masks that you have corrected, such as {result.corrected[0]}.")
    print(f"Judge them in a browser: {output / 'review.html'}")
