"""Segments the user's photos with an exported folder."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hfpl_patch.core.errors import UserError, raise_all, some, warn
from hfpl_patch.datasets.custom.listing import is_among_masks
from hfpl_patch.exported import folder as exported
from hfpl_patch.exported import signing
from hfpl_patch.exported.inference import Inference
from hfpl_patch.exported.session import Session
from hfpl_patch.pictures import drawing
from hfpl_patch.readers import photos
from hfpl_patch.readers.folders import PHOTO_SUFFIXES, Folder
from hfpl_patch.readers.lists import read_class_names

AT_ONCE = 2  # one photo is read or written while the network has the other


@dataclass(frozen=True)
class Predicted:
    masks: dict[Path, Path]  # by photo
    device: str


def predict(
    model: str | Path,
    sources: str | Path | Sequence[str | Path],
    output: str | Path,
    *,
    multi_scale: bool = False,
    crf: bool = False,
    size: int | None = None,
    device: str = "auto",
    advance: Callable[[int, int], object] = lambda done, total: None,
) -> Predicted:
    """Write a mask and an overlay for each photo, at its own size.

    A photo that cannot be read stops no other: the error at the end names them all.

    Args:
        model: A folder that `export` wrote.
        sources: Photos, and folders of them.
        output: Gets the folders masks and overlays, and classes.txt.
        multi_scale: Merge the scales and mirror images of the baseline's scored prediction.
        crf: Refine with its dense CRF.
        size: The longest side at which the network sees a photo. Default: as in training.
        device: "auto", "cpu" or "cuda".
        advance: Is told how many photos are done, and of how many.
    """
    model, output = Path(model).expanduser(), Path(output).expanduser()
    given = [sources] if isinstance(sources, str | Path) else sources
    description, found = exported.read(model), _photos_in([Path(source).expanduser() for source in given], output)
    _refuse_other_files(output, description.class_names)
    if description.smoke:
        warn(f"{model} is from a rehearsal, so its network is untrained and its masks mean nothing.")
    session = Session(model / exported.NETWORK, device)
    inference = Inference(session=session, description=description, multi_scale=multi_scale, crf=crf)
    output.mkdir(parents=True, exist_ok=True)
    if not (output / exported.CLASSES).exists():
        exported.write_classes(output, description.class_names)

    def one(stem: str) -> tuple[str, ...]:
        try:
            photo = photos.read(found[stem])
            small = photos.at_working_size(found[stem], size or description.longest_side)
        except UserError as error:
            return error.problems
        scores = inference.scores(np.asarray(small))
        winners = {int(label): scores[label] for label in np.unique(scores.argmax(0))}
        mask = photos.strongest(winners, (photo.height, photo.width))
        overlay = drawing.with_legend(drawing.overlay(photo, mask), mask, description.class_names)
        try:
            signing.save_mask(output / "masks" / f"{stem}.png", mask)
            signing.save_overlay(output / "overlays" / f"{stem}.jpg", overlay)
        except UserError as error:
            return error.problems
        return ()

    problems: list[str] = []
    pool = ThreadPoolExecutor(AT_ONCE)
    try:
        for done, own in enumerate(pool.map(one, found), 1):
            problems += own
            advance(done, len(found))
    finally:
        pool.shutdown(cancel_futures=True)
    if 0 < len(problems) < len(found):
        problems.append(f"The other {len(found) - len(problems)} photos have their masks in {output / 'masks'}.")
    raise_all(problems)
    return Predicted({path: output / "masks" / f"{stem}.png" for stem, path in found.items()}, session.device)


def _photos_in(sources: Sequence[Path], output: Path) -> dict[str, Path]:
    """Each photo by the name of its results: its path below its folder, and that folder's name too where two clash."""
    named: dict[Path, tuple[str, Path]] = {}
    for source in (source.absolute() for source in sources):
        if not source.exists():
            raise UserError(f"{source} does not exist.")
        if source.is_file():
            named.setdefault(source, (source.name, source.parent))
            continue
        if output.resolve().is_relative_to(source.resolve()):
            raise UserError(f"--output lies inside {source}, which is only read. Choose another.")
        names = [name for name in Folder(source, PHOTO_SUFFIXES).files if not is_among_masks(name)]
        if not names:
            raise UserError(f"{source} holds no JPEG, PNG, TIFF, WebP or BMP photos.")
        named |= {source / name: (name, source) for name in names}
    counts = Counter(name.casefold() for name, _ in named.values())
    names_of = {
        path: name if counts[name.casefold()] == 1 else f"{top.name}/{name}" for path, (name, top) in named.items()
    }
    if clashes := [name for name, count in Counter(names_of.values()).items() if count > 1]:
        raise UserError(f"several photos are named {some(clashes, 3)}. Give a folder that holds them all instead.")
    stems = photos.stems(list(names_of.values()))
    return {stems[name]: path for path, name in names_of.items()}


def _refuse_other_files(output: Path, class_names: list[str]) -> None:
    """A dataset has a folder `masks` too, and true masks must never be overwritten."""
    for name in ("masks", "overlays"):
        signing.refuse_other_pictures(output / name)
    listed = output / exported.CLASSES
    if listed.exists() and read_class_names(listed) != class_names:
        raise UserError(f"{listed} has other classes than this network. Choose another --output.")
