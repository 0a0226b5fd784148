"""`eval`: J and F for a folder of masks or CAMs."""

import sys
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from hfpl_patch.cli.common import DatasetName, JsonOption, WorkspaceOption, print_json, print_table

app = typer.Typer()


class Kind(str, Enum):
    masks = "masks"
    cams = "cams"
    scores = "scores"


class MaskCoding(str, Enum):
    auto = "auto"
    ids = "ids"
    binary = "binary"
    colours = "colours"
    bgr_colours = "bgr-colours"
    coco_categories = "coco-categories"


class CamRange(str, Enum):
    auto = "auto"
    as_is = "as-is"
    byte = "255"
    word = "65535"
    per_map = "per-map"


@app.command("eval")
def eval_(
    predictions: Annotated[
        Path, typer.Argument(help="The folder of predicted masks or CAMs, named after their images.")
    ],
    ground_truth: Annotated[Path, typer.Argument(help="The folder of ground-truth masks.")],
    ids: Annotated[
        Path | None,
        typer.Option(
            "--list",
            metavar="FILE",
            help="A text file that lists the images to score. Default: every ground-truth mask.",
        ),
    ] = None,
    dataset: Annotated[DatasetName | None, typer.Option(help="The dataset whose classes the masks have.")] = None,
    classes: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|N",
            help="Your own classes: a file of their names, or their number without the background. "
            "Default: a classes.txt or labelmap.txt beside either folder, else VOC's.",
        ),
    ] = None,
    kind: Annotated[
        Kind | None,
        typer.Option(
            help="What the predictions are: masks, CAMs, or scores, which include a background map. Default: detect it."
        ),
    ] = None,
    threshold: Annotated[
        list[float] | None,
        typer.Option(metavar="X", help="A background threshold to try on CAMs. Can be repeated. Default: 0 to 0.99."),
    ] = None,
    predictions_as: Annotated[
        MaskCoding, typer.Option(help="How the predicted masks encode their classes.")
    ] = MaskCoding.auto,
    truth_as: Annotated[
        MaskCoding, typer.Option(help="How the ground-truth masks encode their classes.")
    ] = MaskCoding.auto,
    first_class: Annotated[
        int | None, typer.Option(min=0, max=1, help="The key of the first class in CAM files. Default: detect.")
    ] = None,
    cam_range: Annotated[
        CamRange, typer.Option(help="The number by which the CAMs are divided to lie between 0 and 1.")
    ] = CamRange.auto,
    f_mid: Annotated[
        bool, typer.Option(help="Also compute F_mid, which measures outlines against the middle of void bands.")
    ] = True,
    as_json: JsonOption = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Score masks or CAMs by region similarity J (mIoU) and contour quality F, in percent."""
    from rich.progress import Progress

    from hfpl_patch.cli.display import console
    from hfpl_patch.core.errors import UserError
    from hfpl_patch.datasets import classes as class_lists
    from hfpl_patch.readers import pairing
    from hfpl_patch.readers.lists import read_names
    from hfpl_patch.scoring.evaluate import score_pairs
    from hfpl_patch.scoring.scores import Scores

    names = read_names(ids, known=pairing.mask_folder(ground_truth)) if ids else pairing.names_in(ground_truth)
    if not names:
        raise UserError(f"{ids} names no images.")
    class_names, origin = class_lists.for_scoring(classes, dataset and dataset.value, near=[predictions, ground_truth])
    formats = pairing.Formats(
        predictions_as=predictions_as.value,
        truth_as=truth_as.value,
        first_class=first_class,
        cam_range=cam_range.value,
        class_names=class_names,
    )
    files = pairing.pair(predictions, ground_truth, names, len(class_names), kind and kind.value, formats)
    if threshold and files.kind != "cams":
        raise UserError(f"--threshold is for CAMs without a background, but {predictions} holds {files.kind}.")
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("Scoring", total=len(names) * (2 if files.kind == "cams" else 1))
        scores = score_pairs(
            files, len(class_names), threshold or (), advance=lambda: progress.advance(task), f_mid=f_mid
        )
    for note in scores.get("assumed", []):
        print(f"note: {note}", file=sys.stderr)
    if remark := Scores.model_validate(scores).remark_on_void:
        print(f"note: {remark}", file=sys.stderr)
    if as_json:
        print_json({"assumed": [], **scores, "kind": files.kind, "class_names": class_names})
        return
    pairs = enumerate(zip(scores["J_per_class"], [None, *scores["F_per_class"]], scores["area_per_class"], strict=True))
    rows = [(class_names[i], *("-" if v is None else f"{v:.2f}" for v in pair)) for i, pair in pairs]
    print_table(("CLASS", "J", "F", "AREA / TRUE AREA"), rows)
    at = f" at threshold {scores['threshold']:g}" if "threshold" in scores else ""
    print(f"\nScored {len(names)} images, with {origin}.")
    print("  ".join(f"{key} {scores[key]:.2f}" for key in ("J", "F", "J&F")) + f"  ({len(names)} {files.kind}{at})")
