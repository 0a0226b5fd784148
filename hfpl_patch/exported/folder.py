"""The files of an exported folder, and model.json, which describes its network."""

from pathlib import Path

from hfpl_patch.core import limits, stored
from hfpl_patch.core.errors import UserError, raise_all
from hfpl_patch.core.files import write_atomic
from hfpl_patch.manifest.model import Crf, Merge
from hfpl_patch.readers.lists import is_background
from hfpl_patch.readers.photos import SHORTEST_SIDE

VERSION = 1
DESCRIPTION, NETWORK, CLASSES, CARD = "model.json", "model.onnx", "classes.txt", "README.md"
PAGE, TABLE = "review.html", "photos.csv"
LARGEST_SIDE, LARGEST_SCALE, MOST_ITERATIONS = 4096, 4, 100


class Description(stored.Record):
    """All that `predict` needs besides the network itself."""

    run: str
    class_names: list[str]  # the background comes first
    smoke: bool  # or a trial: either way the network is untrained
    longest_side: int  # to which a larger photo is shrunk, as for training
    fitted_to: tuple[int, int] | None = None  # bounds of the longer and the shorter side, if photos are resized to them
    scales: list[float] = [1.0]  # this and the rest: the baseline's scored prediction
    flip: bool = False
    merge: Merge = "logits"
    rounds_down: bool = False  # the size of a scaled photo
    crf: Crf | None = None
    photo_sides: tuple[int, int, int] | None = None  # of the training photos' longer sides: low, median and high
    always_has_a_class: bool = False  # every training photo had one, so an empty mask is suspect


def read(folder: Path) -> Description:
    found = stored.read(folder / DESCRIPTION, Description, VERSION)
    if found is None:
        raise UserError(f"{folder} has no {DESCRIPTION}. Give the folder that `hfpl-patch export RUN DIR` wrote.")
    if not (folder / NETWORK).is_file():
        raise UserError(f"{folder} has no {NETWORK}. Its {CARD} says if the run had no network; else export it again.")
    raise_all([f"{folder / DESCRIPTION}: {fault}. Correct it, or export the run again." for fault in _faults(found)])
    return found


def _faults(found: Description) -> list[str]:
    """People edit the file, to rename a class or to try other scales."""
    names, crf = found.class_names, found.crf
    rules = {
        f"class_names must be the background and 1 to {limits.CLASSES} classes": 1 <= len(names) - 1 <= limits.CLASSES,
        "class_names must differ from each other": len(set(names)) == len(names),
        "each of class_names must be one line of text": all(len(name.strip().splitlines()) == 1 for name in names),
        "only the first of class_names may be the background": not any(map(is_background, names[1:])),
        "photo_sides must be above 0": all(side > 0 for side in found.photo_sides or ()),
        f"longest_side must be {SHORTEST_SIDE} to {LARGEST_SIDE}": SHORTEST_SIDE <= found.longest_side <= LARGEST_SIDE,
        f"both sides of fitted_to must be 32 to {LARGEST_SIDE}": all(
            32 <= side <= LARGEST_SIDE for side in found.fitted_to or ()
        ),
        f"scales must be one or more numbers from 0.1 to {LARGEST_SCALE}": bool(found.scales)
        and all(0.1 <= scale <= LARGEST_SCALE for scale in found.scales),
        f"crf needs 1 to {MOST_ITERATIONS} iterations, sigmas above 0 and no negative weight": crf is None
        or (
            1 <= crf.iterations <= MOST_ITERATIONS
            and all(sigma > 0 for sigma in (crf.smooth_sigma, crf.position_sigma, crf.colour_sigma))
            and all(weight >= 0 for weight in (crf.smooth_weight, crf.colour_weight))
        ),
    }
    return [rule for rule, holds in rules.items() if not holds]


def check_classes(folder: Path, names: list[str], count: int) -> None:
    """`count` is the number of maps that the network returns."""
    if count != len(names):
        raise UserError(
            f"{folder / DESCRIPTION} has {len(names)} class_names, but {NETWORK} has {count} classes "
            "with the background. Correct it, or export the run again."
        )


def write_classes(folder: Path, names: list[str]) -> None:
    """Line n is class n. A name that would be taken for a comment gets quotation marks.

    Class 0 is always written as "background", since that is how a reader tells whether a list starts with it.
    """
    lines = [f'"{name}"' if name.startswith("#") else name for name in ["background", *names[1:]]]
    write_atomic(folder / CLASSES, ("\n".join(lines) + "\n").encode())
