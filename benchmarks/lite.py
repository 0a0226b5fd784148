"""Prints the manual's table of `lite`: each set of photos in its mode, with each choice of losses.

    python -m benchmarks.lite DATA [--sets pets coffee] [--seeds 1 2 3] [--losses both] [--set KEY=VALUE ...]

DATA has a folder for each set, with `train`, `train-masks`, `test/images` and `test/masks`; `voc-274` has `VOC2012`.
The engine trains. The masks come from the functions that its later steps call, here in one process, so that the
backbone sees each test photo only once. `--tuning` scores the training photos, on which the defaults are chosen.
"""

import argparse
import importlib
import random
import statistics
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from PIL import Image

import hfpl_patch
from hfpl_patch.core.files import PACKAGE
from hfpl_patch.datasets.custom import sources
from hfpl_patch.scoring.evaluate import evaluate

sys.path.append(str(PACKAGE / "lite" / "scripts"))
sys.dont_write_bytecode = True
corrections, features, masks, networks, threads, pixels = map(
    importlib.import_module, ("dino_corrections", "dino_features", "dino_masks", "dino_network", "threads", "features")
)

MODES = {
    "voc-274": "objects",  # the pseudo-labels of the odd half
    "voc-274-held-out": "objects",  # trained on the even half, predicting the odd
    "pets": "objects",
    "pets-5": "objects",  # five photos a class
    "cells": "objects",
    "coffee": "spots",
    "cracks": "spots",
    "tiles": "spots",
    "aerial": "regions",
}
LOSSES = {"none": "None", "isl": "ISL", "fsl": "FSL", "both": "Both"}
CORRECTED, MASKS = "corrected", 5  # the last column: both losses, and so many true masks
WITH_CORRECTIONS = ("cells", "coffee", "cracks", "aerial")


class Score(NamedTuple):
    J: float
    F: float  # F_mid for the pets, whose masks have a wide void band
    area: float  # predicted over true. Without a background: the share of the area that the classes get right in sum


@dataclass
class Bench:
    data: Path
    project: hfpl_patch.Project
    overrides: dict[str, str]
    is_tuning: bool = False
    stored: dict[Path, Path] = field(default_factory=dict)  # the file of features of each photo

    @property
    def scratch(self) -> Path:
        return self.project.workspace.root / "benchmark"

    def training_folder(self, name: str, seed: int) -> Path:
        """The set's own, or one with links to a part of it."""
        if name.startswith("voc"):
            voc, part = self.data / "voc-274/VOC2012", self.scratch / name
            photos = sorted(voc.glob("JPEGImages/*.jpg"))[:: 2 if name.endswith("held-out") else 1]
            files = [f for p in photos for f in (p, voc / f"SegmentationClass/{p.stem}.png")]
        elif name == "pets-5":
            part, draw = self.scratch / f"{name}-{seed}", random.Random(seed)
            files = [p for own in sorted(self.data.glob("pets/train/*")) for p in draw.sample(sorted(own.iterdir()), 5)]
        else:
            return self.data / name / "train"
        for file in files:
            link = part / file.parent.name / file.name
            link.parent.mkdir(parents=True, exist_ok=True)
            if not link.exists():
                link.symlink_to(file)
        return part

    def train(self, name: str, losses: str, seed: int) -> tuple[Any, dict[Path, torch.Tensor]]:
        """The network, and the labels of each training photo."""
        settings = {"mode": MODES[name], **self.overrides}
        request = hfpl_patch.Request("lite", "custom", "dinov2", losses, seed, settings, until="train-cam")
        run = self.project.run(request, data=self.training_folder(name, seed))
        network = networks.load(run.output("classifier"), len(run.class_names), settings["mode"])
        network.head.threshold.fill_(run.settings["threshold"].value)
        assert run.custom is not None
        paths = {key: s.path.resolve() for key, s in sources.read(run.workspace.data / run.custom.working_copy).items()}
        self.stored |= {path: run.output("features") / f"{key}.npy" for key, path in paths.items()}
        labels = np.load(run.output("classifier").parent / "lists/labels-by-name.npy", allow_pickle=True).item()
        return network, {path: torch.from_numpy(labels[key]) for key, path in sorted(paths.items())}

    def photo(self, network: Any, path: Path) -> Any:
        file = self.stored.get(path) or self.scratch / f"{path.parents[2].name}-{network.head.grid}/{path.stem}.npy"
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            square = features.square_of(pixels.read_photo(path), network.head.grid)
            features.save(file, features.extracted(network.vit, square))
        return masks.Photo.stored(network, path, file)

    def correct(self, network: Any, name: str, labels: dict[Path, torch.Tensor], seed: int) -> list[Path]:
        """Learn from the true masks of a few random training photos that have a class, and return those photos."""
        draw = random.Random(seed)
        torch.manual_seed(seed)
        chosen = draw.sample([path for path, own in labels.items() if own.any()], MASKS)
        examples = []
        for path in chosen:
            mask = np.asarray(Image.open(self.data / name / f"train-masks/{path.stem}.png"))
            examples.append(
                corrections.Example(self.photo(network, path), corrections.labels_with(labels[path], mask), mask)
            )
        plain = draw.sample([path for path in labels if path not in chosen], corrections.OTHERS)
        others = [corrections.Example(self.photo(network, path), labels[path]) for path in plain]
        corrections.fit(network.head, examples, MASKS, others)
        return chosen

    def scored_photos(self, name: str, labels: dict[Path, torch.Tensor]) -> tuple[list[Path], Path]:
        """The photos to score, and the folder of their true masks."""
        folder = self.data / name.removesuffix("-held-out").removesuffix("-5")
        if name.startswith("voc"):
            photos = sorted(folder.glob("VOC2012/JPEGImages/*.jpg"))[0 if self.is_tuning else 1 :: 2]
            return photos, folder / "VOC2012/SegmentationClass"
        if self.is_tuning:
            return list(labels), folder / "train-masks"
        return sorted(folder.glob("test/images/*.jpg")), folder / "test/masks"

    def score(self, network: Any, name: str, labels: dict[Path, torch.Tensor], but: list[Path]) -> Score:
        photos, truths = self.scored_photos(name, labels)
        by_name, classes = {path.stem: path for path in photos if path not in but}, int(network.head.cam.out_features)
        with tempfile.TemporaryDirectory() as folder:

            def write(stem: str) -> np.ndarray:
                mask = self.photo(network, by_name[stem]).mask(labels[by_name[stem]] if name == "voc-274" else None)
                Image.fromarray(mask).save(f"{folder}/{stem}.png", compress_level=1)
                truth = np.asarray(Image.open(truths / f"{stem}.png"))
                return np.stack([np.bincount(own[truth < classes], minlength=classes) for own in (mask, truth)])

            predicted, true = np.sum(list(threads.for_each(list(by_name), write, quiet=True)), axis=0)[:, 1:]
            found = evaluate(Path(folder), truths, list(by_name), classes, f_mid=name.startswith("pets"))
        area = (predicted if network.head.recipe.has_background else np.minimum(predicted, true)).sum() / true.sum()
        return Score(found["J"], found.get("F_mid", found["F"]), area)

    def scores(self, name: str, column: str, seed: int) -> Score:
        network, labels = self.train(name, "both" if column == CORRECTED else column, seed)
        return self.score(
            network, name, labels, self.correct(network, name, labels, seed) if column == CORRECTED else []
        )


def table(results: dict[tuple[str, str], list[Score]]) -> str:
    """Means over the seeds. A cell with fewer than three says how many it has."""

    def cell(rows: list[Score] | None) -> str:
        if not rows:
            return ""
        j, f, _ = map(statistics.mean, zip(*rows, strict=True))
        return f"{j:.1f} / {f:.1f}" + (f" ({len(rows)})" if len(rows) < 3 else "")

    def areas(name: str) -> str:
        both = (results.get((name, column)) for column in ("both", CORRECTED))
        return " → ".join(f"{statistics.mean(row.area for row in rows):.2f}" for rows in both if rows)

    lines = [["Set", "Mode", *LOSSES.values(), "Both, with five masks", "Area"], ["---"] * (4 + len(LOSSES))]
    for name in dict.fromkeys(name for name, _ in results):
        cells = (cell(results.get((name, column))) for column in (*LOSSES, CORRECTED))
        lines.append([f"`{name}`", f"`{MODES[name]}`", *cells, areas(name)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", choices=MODES, default=list(MODES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--losses", nargs="+", choices=[*LOSSES, CORRECTED], default=[*LOSSES, CORRECTED])
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    parser.add_argument("--tuning", action="store_true", help="score the training photos; the pets have no masks there")
    parser.add_argument("--workspace", type=Path, help="keeps the features and the trainings for the next time")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    results: dict[tuple[str, str], list[Score]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        project, overrides = hfpl_patch.Project(arguments.workspace or scratch), (s.split("=") for s in arguments.set)
        bench = Bench(arguments.data.resolve(), project, dict(overrides), arguments.tuning)
        for name in arguments.sets:
            columns = [column for column in arguments.losses if column != CORRECTED or name in WITH_CORRECTIONS]
            for column, seed in ((column, seed) for column in columns for seed in arguments.seeds):
                results[name, column].append(score := bench.scores(name, column, seed))
                print(f"{name}, {column}, seed {seed}:", *(f"{v:.2f}" for v in score), file=sys.stderr, flush=True)
    print(table(results))


if __name__ == "__main__":
    main()
