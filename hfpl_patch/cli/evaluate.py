"""`eval`: J and F for a folder of masks."""

from pathlib import Path
from typing import Annotated

import typer

from .common import DatasetName, DatasetOption, JsonOption, WorkspaceOption, print_json

app = typer.Typer()


@app.command("eval")
def eval_(
    predictions: Annotated[Path, typer.Argument(help="Folder of <id>.png masks of class ids.")],
    ground_truth: Annotated[Path, typer.Argument(help="Folder of true masks.")],
    ids: Annotated[
        Path | None, typer.Option("--list", metavar="FILE", help="Images to score. Default: every true mask.")
    ] = None,
    dataset: DatasetOption = DatasetName.voc,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Score predicted masks: region similarity J and contour quality F, in percent."""
    from ..assets.dataset import CLASSES, read_ids
    from ..errors import UserError
    from ..scoring.evaluate import evaluate

    names = read_ids(ids) if ids else sorted(path.stem for path in ground_truth.glob("*.png"))
    if not names:
        raise UserError(f"{ids} names no images." if ids else f"{ground_truth} holds no .png masks.")
    scores = evaluate(predictions, ground_truth, names, CLASSES[dataset.value])
    if as_json:
        print_json(scores)
    else:
        print("  ".join(f"{key} {scores[key]:.2f}" for key in ("J", "F", "J&F")) + f"  ({len(names)} images)")
