"""Segments the user's photos with an exported folder."""

import contextlib
import itertools
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import Image

from hfpl_patch.core.errors import UserError, raise_all, some, warn
from hfpl_patch.datasets.custom.listing import is_among_masks
from hfpl_patch.exported import doubt, signing, tiling
from hfpl_patch.exported import folder as exported
from hfpl_patch.exported.formats import writing
from hfpl_patch.exported.inference import Inference
from hfpl_patch.exported.review import items
from hfpl_patch.exported.review import writing as review
from hfpl_patch.exported.session import Session
from hfpl_patch.pictures import drawing
from hfpl_patch.readers import photos
from hfpl_patch.readers.folders import PHOTO_FORMATS, PHOTO_SUFFIXES, Folder, other_pictures, walk
from hfpl_patch.readers.lists import read_class_names
from hfpl_patch.readers.palette import labels_in
from hfpl_patch.readers.pixels import LARGE_PIXELS

AT_ONCE = 2  # photos. On two cores each has its own, which takes less processor time than sharing both


@dataclass(frozen=True)
class Predicted:
    masks: dict[Path, Path]  # by photo
    device: str
    datasets: dict[str, Path] = field(default_factory=dict)  # by format


@dataclass(frozen=True)
class _Segmented:
    photo: Image.Image
    mask: np.ndarray
    doubt: float


def predict(
    model: str | Path,
    sources: str | Path | Sequence[str | Path],
    output: str | Path,
    *,
    multi_scale: bool = False,
    crf: bool = False,
    size: int | None = None,
    device: str = "auto",
    tile: bool = False,
    formats: str | Sequence[str] = (),
    advance: Callable[[int, int], object] = lambda done, total: None,
) -> Predicted:
    """Write a mask and an overlay for each photo, at its own size, and a page on which to review them.

    A photo that cannot be read stops no other: the error at the end names them all.

    Args:
        model: A folder that `export` wrote.
        sources: Photos, and folders of them.
        output: Gets the folders masks and overlays, classes.txt, and review.html and photos.csv, which also list
            the photos of earlier calls.
        multi_scale: Merge the scales and mirror images of the baseline's scored prediction.
        crf: Refine with its dense CRF.
        size: The longest side at which the network sees a photo, or the side of a tile. Default: as in training.
        device: "auto", "cpu" or "cuda".
        tile: Segment each photo at its own scale, in overlapping tiles.
        formats: Any of "coco", "yolo" and "voc". Each gets a folder in `output`, with the photos and their masks.
        advance: Is told how many photos are done, and of how many. With `formats`, each counts twice.
    """
    model, output = Path(model).expanduser(), Path(output).expanduser()
    given = [sources] if isinstance(sources, str | Path) else sources
    formats = writing.chosen(formats)
    if size is not None and not photos.SHORTEST_SIDE <= size <= exported.LARGEST_SIDE:
        raise UserError(f"size must be {photos.SHORTEST_SIDE} to {exported.LARGEST_SIDE} pixels, not {size}.")
    description, found = exported.read(model), _photos_in([Path(source).expanduser() for source in given], output)
    _refuse_other_files(output, description.class_names)
    _refuse_namesakes(found, output)
    for name in formats:
        signing.refuse_other_files(output / name)
    if description.smoke:
        warn(f"{model} is from a rehearsal, so its network is untrained and its masks mean nothing.")
    session = Session(model / exported.NETWORK, device, callers=1 if tile else min(len(found), AT_ONCE))
    _check_classes(session, description.class_names, model)
    inference = Inference(session=session, description=description, multi_scale=multi_scale, crf=crf)
    output.mkdir(parents=True, exist_ok=True)
    if not (output / exported.CLASSES).exists():
        exported.write_classes(output, description.class_names)

    masks = {stem: output / _mask_of(stem) for stem in found}
    one_large, with_pages, listed = threading.Lock(), [], []

    def one(stem: str) -> tuple[str, ...]:
        try:
            header = photos.header(found[stem])
            if header.pages > 1:
                with_pages.append(stem)
            with one_large if header.size[0] * header.size[1] > LARGE_PIXELS else contextlib.nullcontext():
                segmented = _segment(found[stem], header, inference, size or description.longest_side, tile)
                listed.append(_save(output, stem, found[stem], segmented, description))
                del segmented  # before the next large one is let in
        except UserError as error:
            return error.problems
        except MemoryError:
            return (f"{found[stem]} does not fit into the memory. Shrink it, or pass a smaller --size.",)
        return ()

    problems: list[str] = []
    entries, counter, total = [], itertools.count(1), len(found) * (2 if formats else 1)
    pool = ThreadPoolExecutor(AT_ONCE)
    try:
        for stem, own in zip(found, pool.map(one, found), strict=True):
            problems += own
            if not own:
                entries.append(writing.Entry(stem, found[stem], masks[stem]))
            advance(next(counter), total)
    finally:
        pool.shutdown(cancel_futures=True)
        if listed:  # also after Ctrl-C
            review.write(output, listed, description.class_names, "Predictions")
    if with_pages:
        named = some(sorted(found[stem].name for stem in with_pages), 3)
        warn(f"Only the first page was segmented of {named}. Save the other pages as photos of their own.")
    writing.write(output, formats, entries, description.class_names, lambda: advance(next(counter), total))
    if problems and entries:
        problems.append(f"The other {len(entries)} photos have their masks in {output / 'masks'}.")
    raise_all(problems)
    datasets = {name: output / name for name in formats}
    return Predicted({found[stem]: path for stem, path in masks.items()}, session.device, datasets)


def _segment(path: Path, header: photos.Header, inference: Inference, side: int, tile: bool) -> _Segmented:
    tally = doubt.Tally(inference.gives_probabilities)

    def scores_of(pixels: np.ndarray) -> np.ndarray:
        scores = inference.scores(pixels)
        tally.add(scores)
        return scores

    if tile:
        photo = photos.read(path)
        mask = tiling.segment(photo, scores_of, len(inference.description.class_names), side)
    elif photos.working_size(header.size, side) == header.size:
        photo = photos.read(path)
        mask = _winners(scores_of(np.asarray(photo)))
    else:
        scores = scores_of(np.asarray(photos.at_working_size(path, side)))
        winners = {label: scores[label] for label in labels_in(_winners(scores))}
        photo = photos.read(path)
        mask = photos.strongest(winners, (photo.height, photo.width))
    return _Segmented(photo, mask, tally.doubt)


def _winners(scores: np.ndarray) -> np.ndarray:
    """As `argmax(0)`, which is slow along that axis."""
    mask, best = np.zeros(scores.shape[1:], np.uint8), scores[0].copy()
    for label in range(1, len(scores)):
        np.maximum(mask, (scores[label] > best) * np.uint8(label), out=mask)
        np.maximum(best, scores[label], out=best)
    return mask


def _save(
    output: Path, stem: str, source: Path, segmented: _Segmented, description: exported.Description
) -> items.Item:
    photo, mask, overlay = segmented.photo, segmented.mask, f"overlays/{stem}.jpg"
    name = stem if stem.endswith(source.name) else stem + source.suffix
    file, origin = _mask_of(stem), items.origin_of(source)
    item = items.describe(name, mask, file, segmented.doubt, smoke=description.smoke, overlay=overlay, origin=origin)
    signing.save_mask(output / file, mask)
    items.save(output, item, items.small_copy(photo), mask)
    drawing.tint(photo, mask)
    drawing.with_legend(photo, mask, description.class_names)
    signing.save_overlay(output / overlay, photo)
    return item


def _mask_of(stem: str) -> str:
    return f"masks/{stem}.png"


def _check_classes(session: Session, names: list[str], model: Path) -> None:
    count = len(session.logits(np.zeros((photos.SHORTEST_SIDE, photos.SHORTEST_SIDE, 3), np.uint8)))
    if count != len(names):
        raise UserError(
            f"{model / exported.DESCRIPTION} has {len(names)} class_names, but {exported.NETWORK} has {count} classes "
            "with the background. Correct it, or export the run again."
        )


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
        named |= {source / name: (name, source) for name in _listed(source)}
    counts = Counter(name.casefold() for name, _ in named.values())
    names_of = {
        path: name if counts[name.casefold()] == 1 else f"{top.name}/{name}" for path, (name, top) in named.items()
    }
    if clashes := [name for name, count in Counter(names_of.values()).items() if count > 1]:
        raise UserError(f"several photos are named {some(clashes, 3)}. Give a folder that holds them all instead.")
    stems = photos.stems(list(names_of.values()))
    return {stems[name]: path for path, name in names_of.items()}


def _listed(folder: Path) -> list[str]:
    """The photos below a folder. Any other picture is named in a warning."""
    files = list(walk(folder))
    names = Folder(folder, PHOTO_SUFFIXES, files).files
    if others := other_pictures(files):
        warn(f"Left out {len(others)} pictures in {folder} that cannot be read: {some(others, 3)}. Save them as JPEG.")
    if masks := [name for name in names if is_among_masks(name)]:
        warn(
            f"Left out {len(masks)} pictures in {folder} that lie in folders of masks: {some(masks, 3)}. "
            "If they are photos, give that folder itself."
        )
    if len(masks) == len(names):
        raise UserError(f"{folder} holds no {PHOTO_FORMATS} photos.")
    return [name for name in names if not is_among_masks(name)]


def _refuse_other_files(output: Path, class_names: list[str]) -> None:
    """A dataset has a folder `masks` too, and true masks must never be overwritten."""
    for name in ("masks", "overlays"):
        signing.refuse_other_pictures(output / name)
    review.refuse_other_files(output)
    listed = output / exported.CLASSES
    if listed.exists() and read_class_names(listed) != class_names:
        raise UserError(f"{listed} has other classes than this network. Choose another --output.")


def _refuse_namesakes(found: dict[str, Path], output: Path) -> None:
    """Cameras repeat their names. A photo may replace its own results, if it has moved or been edited, but not both."""
    taken = []
    for stem, path in found.items():
        earlier = items.read(output, items.key_of(items.address_of(_mask_of(stem))))
        if earlier and earlier.origin and path.is_file():
            now = items.origin_of(path)
            if now.place != earlier.origin.place and now.content != earlier.origin.content:
                taken.append(f"{stem}.png")
    if taken:
        raise UserError(
            f"{output / 'masks'} has the masks of other photos under the same names: {some(taken, 3)}. "
            "Choose another --output, or delete those masks."
        )
