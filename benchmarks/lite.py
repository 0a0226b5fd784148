"""Prints the manual's table of `lite`: six sets of photos, each in its mode, with each choice of losses.

    python -m benchmarks.lite DATA [--sets pets coffee] [--seeds 1 2 3] [--losses both] [--set KEY=VALUE ...]

DATA has a folder for each set, with `train`, `test/images` and `test/masks`. `voc-274` has `VOC2012` instead, and is
scored by its pseudo-labels. The engine trains. The masks come from the functions that its later steps call, here in one
process, so that the backbone sees each test photo once and not in every run.
"""

import argparse
import importlib
import statistics
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from PIL import Image

import hfpl_patch
from hfpl_patch.core.files import PACKAGE
from hfpl_patch.readers.pairing import names_in
from hfpl_patch.scoring.evaluate import evaluate

MODES = {
    "pets": "objects",
    "voc-274": "objects",
    "coffee": "spots",
    "cracks": "spots",
    "tiles": "spots",
    "aerial": "regions",
}
LOSSES = {"none": "None", "isl": "ISL", "fsl": "FSL", "both": "Both"}
Results = dict[tuple[str, str], list[tuple[float, float]]]  # by set and losses: J and F for each seed

sys.path += [str(PACKAGE / "lite" / folder) for folder in ("modes", "source")]
sys.dont_write_bytecode = True
features, modes, segmenter = map(importlib.import_module, ("features", "modes", "segmenter"))


@dataclass
class Bench:
    data: Path
    project: hfpl_patch.Project
    scratch: Path
    overrides: dict[str, str]

    def scores(self, name: str, losses: str, seed: int) -> tuple[float, float]:
        """J and F. For the pets, whose masks have a wide void band, it is F_mid."""
        folder, settings = self.data / name, {"mode": MODES[name], **self.overrides}
        has_test = (folder / "test").is_dir()
        request = hfpl_patch.Request("lite", "custom", losses=losses, seed=seed, overrides=settings, until="train-cam")
        run = self.project.run(request, data=folder / ("train" if has_test else "VOC2012"))
        model = modes.load(run.output("classifier"), len(run.class_names), settings["mode"])
        if "threshold" in run.settings:
            model.threshold.fill_(run.settings["threshold"].value)
        with tempfile.TemporaryDirectory(dir=self.scratch) as masks:
            if has_test:
                truths = self._predict(model, folder / "test", self.scratch / name, Path(masks))
            else:
                truths = self._label(model, run, Path(masks))
            found = evaluate(Path(masks), truths, names_in(truths), len(run.class_names), f_mid=name == "pets")
        return found["J"], found.get("F_mid", found["F"])

    def _predict(self, model: Any, test: Path, stored: Path, masks: Path) -> Path:
        stored.mkdir(exist_ok=True)
        for path in sorted(test.glob("images/*.jpg")):
            photo, file = features.read_photo(path), stored / f"{path.stem}.npy"
            if not file.exists() and isinstance(model, modes.Objects):
                features.save_features(file, *model.features(photo))
            elif not file.exists():
                model.features.save(file, model.features(photo))
            mask = segmenter.predicted_mask(model, model.recall(file, photo), photo.shape[2:])
            Image.fromarray(mask).save(masks / f"{path.stem}.png")
        return test / "masks"

    def _label(self, model: Any, run: hfpl_patch.Run, masks: Path) -> Path:
        assert run.custom is not None
        copy = run.workspace.data / run.custom.working_copy
        labels = np.load(run.output("classifier").parent / "lists/labels-by-name.npy", allow_pickle=True).item()
        for file in sorted(run.output("features").glob("*.npy")):
            photo = features.read_photo(copy / "images" / f"{file.stem}.jpg")
            classes = torch.from_numpy(np.flatnonzero(labels[file.stem]))
            _, mask = segmenter.labelled(model, model.recall(file, photo), photo.shape[2:], classes)
            Image.fromarray(mask).save(masks / f"{file.stem}.png")
        return copy / "masks"


def table(results: Results) -> str:
    """Means over the seeds. A cell with fewer than three says how many it has."""

    def cell(rows: list[tuple[float, float]]) -> str:
        if not rows:
            return "not run"
        j, f = map(statistics.mean, zip(*rows, strict=True))
        return f"{j:.1f} / {f:.1f}" + (f" ({len(rows)})" if len(rows) < 3 else "")

    lines = [["Set", "Mode", *LOSSES.values()], ["---"] * (2 + len(LOSSES))]
    for name in (name for name in MODES if any((name, losses) in results for losses in LOSSES)):
        lines.append([f"`{name}`", f"`{MODES[name]}`", *(cell(results.get((name, key), [])) for key in LOSSES)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", choices=MODES, default=list(MODES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--losses", nargs="+", choices=LOSSES, default=list(LOSSES))
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE")
    parser.add_argument("--workspace", type=Path, help="keeps the trainings for the next time")
    arguments = parser.parse_args()
    if missing := [name for name in arguments.sets if not (arguments.data / name).is_dir()]:
        parser.error(f"{arguments.data} has no folder {missing[0]}. Choose others with --sets.")
    torch.set_num_threads(1)
    results: Results = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        project = hfpl_patch.Project(arguments.workspace or Path(scratch, "workspace"))
        bench = Bench(arguments.data, project, Path(scratch), dict(setting.split("=") for setting in arguments.set))
        for name in arguments.sets:
            for losses, seed in ((losses, seed) for losses in arguments.losses for seed in arguments.seeds):
                j, f = bench.scores(name, losses, seed)
                results[name, losses].append((j, f))
                print(f"{name}, {losses}, seed {seed}: {j:.2f} / {f:.2f}", file=sys.stderr, flush=True)
    print(table(results))


if __name__ == "__main__":
    main()
