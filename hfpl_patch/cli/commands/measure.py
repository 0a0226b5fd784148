"""`measure`: areas and counts of objects in a folder of masks."""

import csv
import dataclasses
import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hfpl_patch.cli import common
from hfpl_patch.cli.commands.evaluate import MaskCoding

if TYPE_CHECKING:
    from hfpl_patch.scoring.measures import Measure

app = typer.Typer()
HEADINGS = ("photo", "class", "objects", "pixels", "area", "share", "unit")


@app.command()
def measure(
    masks: Annotated[Path, typer.Argument(help="A folder of masks, or a folder that `predict` or `export` wrote.")],
    pixel_size: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="The side of one pixel, such as 0.5um. Default: count pixels.")
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table to this CSV file.")] = None,
    classes: Annotated[
        str | None,
        typer.Option(metavar="FILE|N", help="A file of class names, or their number. Default: a classes.txt nearby."),
    ] = None,
    min_pixels: Annotated[int, typer.Option(min=1, help="Leave out objects that have fewer pixels than this.")] = 1,
    masks_as: Annotated[MaskCoding, typer.Option(help="How the masks encode their classes.")] = MaskCoding.auto,
    as_json: common.JsonOption = False,
    workspace: common.WorkspaceOption = None,
) -> None:
    """Measure the area and count the objects of each class in each mask."""
    from hfpl_patch.cli.display import Counter
    from hfpl_patch.datasets.classes import for_scoring
    from hfpl_patch.readers import class_files
    from hfpl_patch.scoring import measures

    size = measures.PixelSize.parse(pixel_size) if pixel_size else measures.PixelSize()
    masks = next((masks / name for name in ("masks", "pseudo-labels") if (masks / name).is_dir()), masks)
    near = next(filter(None, map(class_files.find, (masks, masks.absolute().parent))), None)
    names = for_scoring(classes, None, near=[])[0] if classes else near.names if near else None
    with Counter("Measuring", quiet=not sys.stderr.isatty()) as counter:
        found = measures.measure(masks, names, size, least_pixels=min_pixels, coding=masks_as.value, advance=counter)
    for note in found.notes:
        print(f"note: {note}", file=sys.stderr)
    if output:
        _write(output, found.rows, size.unit)
    if as_json:
        common.print_json({"unit": size.unit, "rows": [dataclasses.asdict(row) for row in found.rows]})
    elif output:
        print(f"Measured {len({row.photo for row in found.rows})} masks: {output}")
    else:
        rows = [(r.photo, r.class_name, r.objects, f"{r.area:.10g}", f"{r.share:.2%}") for r in found.rows]
        common.print_table(("PHOTO", "CLASS", "OBJECTS", f"AREA ({size.unit})", "SHARE"), rows)


def _write(file: Path, rows: list["Measure"], unit: str) -> None:
    from hfpl_patch.core.errors import UserError
    from hfpl_patch.core.files import write_atomic
    from hfpl_patch.exported.review.table import as_cell

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(HEADINGS)
    headings = text.getvalue().encode("utf-8-sig")
    if file.exists() and file.stat().st_size:
        with file.open("rb") as earlier:
            if earlier.read(len(headings)) != headings:
                raise UserError(f"{file} is not a table that `measure` wrote. Choose another --output.")
    for row in rows:
        figures = [row.objects, row.pixels, f"{row.area:.10g}", f"{row.share:.6g}"]
        writer.writerow([as_cell(row.photo), as_cell(row.class_name), *figures, unit])
    write_atomic(file, text.getvalue().encode("utf-8-sig"))
