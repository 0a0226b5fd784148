"""Segments the user's photos with an exported folder."""

import contextlib
import errno
import functools
import itertools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hfpl_patch.core.errors import UserError, raise_all, some, warn
from hfpl_patch.core.files import file_digest
from hfpl_patch.exported import folder as exported
from hfpl_patch.exported import scale, signing
from hfpl_patch.exported.formats import writing
from hfpl_patch.exported.model import Model
from hfpl_patch.exported.photo_list import photos_in
from hfpl_patch.exported.results import Results, mask_of
from hfpl_patch.exported.review import items
from hfpl_patch.exported.review import writing as review
from hfpl_patch.exported.segmenting import Segmented, segment
from hfpl_patch.readers import photos
from hfpl_patch.readers.palette import VOID
from hfpl_patch.readers.pixels import LARGE_PIXELS

MANY_SCORES = 20_000_000  # of one pass; such passes take turns
AT_ONCE = 2  # photos. On two cores each has its own, which takes less processor time than sharing both


@dataclass(frozen=True)
class Predicted:
    masks: dict[Path, Path]  # by photo
    device: str
    datasets: dict[str, Path] = field(default_factory=dict)  # by format
    corrected: list[Path] = field(default_factory=list)  # the masks that the user had changed, which were kept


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
    overwrite: bool = False,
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
        overwrite: Replace the masks that `output` has of another model, or of other photos with the same names.
            A mask that the user has corrected is always kept.
    """
    model, output = Path(model).expanduser(), Path(output).expanduser()
    given = [sources] if isinstance(sources, str | Path) else sources
    formats = writing.chosen(formats)
    description, found = exported.read(model), photos_in([Path(source).expanduser() for source in given], output)
    results = Results(
        output, description, f"{description.run} ({file_digest(model / exported.NETWORK)[:8]})".strip(), overwrite
    )
    results.check(found)
    for name in formats:
        signing.refuse_other_files(output / name)
    callers = 1 if tile else min(len(found), AT_ONCE)
    network = Model(model, multi_scale=multi_scale, crf=crf, size=size, device=device, tile=tile, callers=callers)
    results.open()
    work, problems = _Work(network, results, found), list[str]()
    entries, counter, total = [], itertools.count(1), len(found) * (2 if formats else 1)
    pool = ThreadPoolExecutor(AT_ONCE)
    try:
        for stem, own in zip(found, pool.map(work.one, found), strict=True):
            problems += own
            if not own:
                entries.append(writing.Entry(stem, found[stem], output / mask_of(stem)))
            advance(next(counter), total)
    finally:
        pool.shutdown(cancel_futures=True)
        if work.listed:  # also after Ctrl-C
            review.write(output, work.listed, description.class_names, "Predictions")
    for remark in work.remarks():
        warn(remark)
    writing.write(output, formats, entries, description.class_names, lambda: advance(next(counter), total))
    if problems and entries:
        problems.append(f"The other {len(entries)} photos have their masks in {output / 'masks'}.")
    raise_all(problems)
    corrected = sorted(output / items.file_of(item.mask) for item in work.listed if item.is_corrected)
    masks = {photo: output / mask_of(stem) for stem, photo in found.items()}
    return Predicted(masks, network.device, {name: output / name for name in formats}, corrected)


@dataclass
class _Work:
    """What the threads of one call share."""

    network: Model
    results: Results
    found: dict[str, Path]
    listed: list[items.Item] = field(default_factory=list)
    headers: dict[Path, photos.Header] = field(default_factory=dict)
    one_large: threading.Lock = field(default_factory=threading.Lock)

    def one(self, stem: str) -> tuple[str, ...]:
        """Segment and save a photo, and return its problems."""
        path = self.found[stem]
        try:
            header = self.headers[path] = photos.header(path)
            scores = len(self.network.class_names) * self.network.side**2
            is_large = header.size[0] * header.size[1] > LARGE_PIXELS or scores > MANY_SCORES
            with self.one_large if is_large else contextlib.nullcontext():
                self.listed.append(self._segmented(stem, path, header))
        except UserError as error:
            return error.problems
        except MemoryError:
            return (f"{path} does not fit into the memory. Shrink it, or pass a smaller --size.",)
        except OSError as error:
            if error.errno != errno.ENAMETOOLONG:
                raise
            return (f"{path} has too long a name for its results. Shorten it.",)
        return ()

    def _segmented(self, stem: str, path: Path, header: photos.Header) -> items.Item:
        no_data, network = photos.without_data(path, header), self.network
        read = functools.cache(functools.partial(photos.read, path))
        if (corrected := self.results.corrected(stem, header.size)) is not None:
            return self.results.save(stem, path, read(None), Segmented(corrected, doubt=None))
        segmented = segment(read, header.size, network.inference, network.side, network.tile)
        if no_data is not None:
            np.putmask(segmented.mask, no_data, VOID)
        return self.results.save(stem, path, read(None), segmented)

    def remarks(self) -> list[str]:
        sizes, network = {path: header.size for path, header in self.headers.items()}, self.network
        remarks = scale.remarks(self.results.description, sizes, network.side if network.tile else None)
        if stacks := sorted(path.name for path, header in self.headers.items() if header.pages > 1):
            remarks.append(
                f"Only the first page was segmented of {some(stacks, 3)}. Save the other pages as photos of their own."
            )
        if banded := sorted(path.name for path, header in self.headers.items() if header.has_more_bands):
            remarks.append(photos.note_on_bands(banded))
        return remarks
