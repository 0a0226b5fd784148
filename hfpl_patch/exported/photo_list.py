"""Finds the photos that `predict` is given, and names their results."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from hfpl_patch.core.errors import UserError, some, warn
from hfpl_patch.datasets.custom.listing import is_among_masks
from hfpl_patch.readers import photos
from hfpl_patch.readers.folders import PHOTO_FORMATS, PHOTO_SUFFIXES, Folder, other_pictures, walk


def photos_in(sources: Sequence[Path], output: Path) -> dict[str, Path]:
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
