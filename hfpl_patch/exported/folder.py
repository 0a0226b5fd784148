"""The files of an exported folder, and model.json, which describes its network."""

from pathlib import Path
from typing import Literal

from hfpl_patch.core import stored
from hfpl_patch.core.errors import UserError
from hfpl_patch.manifest.model import Crf

VERSION = 1
DESCRIPTION, NETWORK, CLASSES, CARD = "model.json", "model.onnx", "classes.txt", "README.md"


class Description(stored.Record):
    """All that `predict` needs besides the network itself."""

    run: str
    class_names: list[str]  # the background comes first
    smoke: bool  # or a trial: either way the network is untrained
    longest_side: int  # to which a larger photo is shrunk, as for training
    fitted_to: tuple[int, int] | None = None  # bounds of the longer and the shorter side, if photos are resized to them
    scales: list[float] = [1.0]  # this and the rest: the baseline's scored prediction
    flip: bool = False
    merge: Literal["logits", "mean", "max"] = "logits"
    crf: Crf | None = None


def read(folder: Path) -> Description:
    found = stored.read(folder / DESCRIPTION, Description, VERSION)
    if found is None:
        raise UserError(f"{folder} has no {DESCRIPTION}. Give the folder that `hfpl-patch export RUN DIR` wrote.")
    if not (folder / NETWORK).is_file():
        raise UserError(f"{folder} has no {NETWORK}. Its {CARD} says if the run had no network; else export it again.")
    return found


def write_classes(folder: Path, names: list[str]) -> None:
    """Line n is class n. A name that would be taken for a comment gets quotation marks."""
    lines = [f'"{name}"' if name.startswith("#") else name for name in names]
    (folder / CLASSES).write_text("\n".join(lines) + "\n", "utf-8")
