"""Whether doubt finds the bad masks, and how quick the review page is with many photos.

    python -m benchmarks.review doubt FOLDER TRUE_MASKS
    python -m benchmarks.review page FOLDER [--photos 10000]

FOLDER is one that `predict` or `export` wrote. `page` repeats its photos, and needs Chromium.
"""

import argparse
import importlib
import itertools
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import stats

from hfpl_patch.exported.folder import CLASSES, PAGE
from hfpl_patch.exported.review import items, writing
from hfpl_patch.readers.folders import Folder
from hfpl_patch.readers.lists import read_class_names
from hfpl_patch.readers.palette import VOID
from hfpl_patch.readers.step_files import read_mask


def overlap(mask: np.ndarray, truth: np.ndarray) -> float:
    """Of the pixels that have a class in either, the percentage that have the same in both."""
    counted = ((mask != 0) | (truth != 0)) & (truth != VOID)
    return 100 * float(np.mean(mask[counted] == truth[counted])) if counted.any() else 100.0


def judge_doubt(folder: Path, true_masks: Path) -> None:
    listed = sorted((item for item in items.others(folder, ()) if item.doubt is not None), key=lambda item: item.name)
    truths = Folder(true_masks, (".png",)).locate([item.name for item in listed], ".png")
    classes = len(read_class_names(folder / CLASSES))
    masks = (read_mask(folder / items.file_of(item.mask), classes) for item in listed)
    overlaps = np.array([overlap(mask, read_mask(truth, classes)) for mask, truth in zip(masks, truths, strict=True)])
    doubts = np.array([item.doubt for item in listed])
    worst = np.argsort(overlaps, kind="stable")[: len(listed) // 10]
    doubted, rest = np.split(np.argsort(-doubts, kind="stable"), [len(listed) // 5])
    print(f"{len(listed)} masks. Rank correlation of doubt and overlap: {stats.spearmanr(doubts, overlaps)[0]:.2f}")
    print(
        f"Mean overlap of the most doubted fifth: {overlaps[doubted].mean():.0f}; the rest: {overlaps[rest].mean():.0f}"
    )
    print(
        f"That fifth holds {np.isin(worst, doubted).sum()} of the {len(worst)} worst; by chance, {len(worst) / 5:.1f}"
    )


def multiply(folder: Path, target: Path, count: int) -> list[items.Item]:
    """Each copy has pictures of its own, so that the browser's cache is of no help."""
    (target / items.PICTURES).mkdir(parents=True)
    copies = []
    for number, item in enumerate(itertools.islice(itertools.cycle(items.others(folder, ())), count)):
        copies.append(item.model_copy(update={"name": f"{number}/{item.name}", "mask": f"{number}/{item.mask}"}))
        for suffix in (".jpg", ".png"):
            source = folder / items.PICTURES / (item.key + suffix)
            shutil.copyfile(source, target / items.PICTURES / (copies[-1].key + suffix))
    return copies


def time_page(folder: Path, count: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        copies, started = multiply(folder, scratch / "out", count), time.process_time()
        writing.write(scratch / "out", copies, read_class_names(folder / CLASSES), "Copies")
        size = (scratch / "out" / PAGE).stat().st_size / 1e6
        print(f"{count} photos: the page has {size:.1f} MB, and was written in {time.process_time() - started:.2f} s")
        with importlib.import_module("tests.exported.browser").Browser(scratch) as browser:
            actions: dict[str, Callable[[], object]] = {
                "open": lambda: browser.open(scratch / "out" / PAGE),
                "sort": lambda: browser.choose("#sort", "largest"),
                "jump to the end": lambda: browser.press("End"),
                "filter": lambda: browser.choose("#class", "1"),
                "fade": lambda: browser.choose("#fade", "50"),
                "enlarge": lambda: browser.press("Enter"),
                "step": lambda: browser.press("ArrowRight"),
                "mark": lambda: browser.press("m"),
            }
            browser.open(folder.absolute() / PAGE)  # the browser's own start does not count
            for title, action in actions.items():
                started = time.monotonic()
                action()
                browser.settle()
                print(f"{title}: {1000 * (time.monotonic() - started):.0f} ms until all pictures are there")
            print(f"{len(browser.each('figure'))} cards exist")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(dest="command", required=True)
    doubt, page = commands.add_parser("doubt"), commands.add_parser("page")
    for command in (doubt, page):
        command.add_argument("folder", type=Path)
    doubt.add_argument("true_masks", type=Path)
    page.add_argument("--photos", type=int, default=10_000)
    arguments = parser.parse_args()
    if not any(items.others(arguments.folder, ())):
        parser.error(f"{arguments.folder} has no reviewed photos")
    if arguments.command == "doubt":
        judge_doubt(arguments.folder, arguments.true_masks)
    else:
        time_page(arguments.folder, arguments.photos)


if __name__ == "__main__":
    main()
