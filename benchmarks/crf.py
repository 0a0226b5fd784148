"""Runs the steps that have a pool for their CRFs, or skip absent classes, with and without those patches.

Both sides get the same original photos and narrow random networks. It compares their files byte by byte, and gives the
processor seconds per photo in the process that would hold the GPU. Ends with status 1 if a file differs.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from hfpl_patch import Project, Request
from hfpl_patch.datasets.catalogue import kind_of
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.manifest import Manifest, load
from hfpl_patch.manifest.placeholders import as_text
from hfpl_patch.pipeline.planning.plan import PlannedStep, make_plan
from hfpl_patch.pipeline.steps.jobs import make_job
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.checkout import Checkout

from .crf_step import TIMES

PATCHES = ("crf-pool.patch", "present-classes.patch")
# Keep freed memory, as torch does on a GPU. Giving each large tensor back to the system would count as the host's work.
ALLOCATOR = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**34)}
WRAPPER = Path(__file__).with_name("crf_step.py")


@dataclass(frozen=True)
class Case:
    """A step at its smoke settings, but for `always`, and unless the run is quick also for `restored`."""

    baseline: str
    step: str
    dataset: str = "voc"
    width: str = "narrow"
    restored: tuple[str, ...] = ("workers",)
    always: dict[str, str] = field(default_factory=dict)
    by_products: tuple[str, ...] = ()  # folders that are compared although the step does not declare them


CASES = {
    "seam-cams": Case("seam", "make-cams"),
    "seam-cams-coco": Case("seam", "make-cams", dataset="coco"),
    "mctformer-cams": Case("mctformer", "make-cams", width="full", restored=("workers", "cam.crop")),
    "pmm-rough-masks": Case("pmm", "make-rough-masks", by_products=("data/results/test/voc12_wr38/cam",)),
    "pmm-cams": Case("pmm", "make-cams", always={"multi_crop.scales": "1.0,1.5"}),
    "pspnet-relabel": Case("pmm", "relabel", restored=("final.size", "final.scales", "final.workers")),
    "pspnet-predict": Case("pmm", "predict", restored=("final.size", "final.scales", "final.workers")),
    "pspnet-training": Case("pmm", "train-first-round", restored=(), always={"final.iterations": "2"}),
    "deeplab-predict": Case("seam", "predict", restored=("final.scales", "final.workers")),
    "mctformer-predict": Case("mctformer", "predict", restored=("final.scales",), by_products=("coloured",)),
}


@dataclass(frozen=True)
class Side:
    """What one run of a step left."""

    files: dict[str, Path]
    seconds: dict[str, float]  # per photo: in the network, in other tensor operations, and on the host
    generators: str  # a digest of the random numbers' states at the end
    work: Path


def make_dataset(voc: Path, photos: list[str], name: str, folder: Path) -> Dataset:
    """Link photos of VOC2012 into every split.

    For COCO they get its ids and classes from all over its range, and the last photo becomes grey and has no class.
    """
    images, masks = folder / "images", folder / "masks"
    images.mkdir(parents=True)
    masks.mkdir()
    labels = {}
    for photo in photos:
        mask = voc / "SegmentationClass" / f"{photo}.png"
        with Image.open(mask) as image:
            present = [int(value) - 1 for value in np.unique(np.asarray(image)) if value not in (0, 255)]
        if name == "coco":
            new_id = photo.replace("_", "00")
            present = [4 * index + 3 for index in present]
        else:
            new_id = photo
        labels[new_id] = present
        (masks / f"{new_id}.png").symlink_to(mask)
        if name == "coco" and photo == photos[-1]:
            labels[new_id] = []
            with Image.open(voc / "JPEGImages" / f"{photo}.jpg") as image:
                image.convert("L").save(images / f"{new_id}.jpg")
        else:
            (images / f"{new_id}.jpg").symlink_to(voc / "JPEGImages" / f"{photo}.jpg")
    splits = {split: list(labels) for split in ("train_aug", "train", "val", "eval")}
    return Dataset(class_names=kind_of(name).class_names, images=images, masks=masks, splits=splits, labels=labels)


def without_patches(manifest: Manifest) -> Manifest:
    """End each series before those patches: the later ones build on them."""
    plain = manifest.model_copy(deep=True)
    for name, repository in manifest.repositories.items():
        kept = list(itertools.takewhile(lambda patch: patch not in PATCHES, repository.patches))
        plain.repositories[name] = repository.model_copy(update={"patches": kept})
    return plain


def content(file: Path) -> object:
    """Read what must be equal: the bytes, or of a checkpoint, which notes the time, those of its weights."""
    if file.suffix == ".pth":
        weights = torch.load(file, weights_only=False)["state_dict"]
        return {name: tensor.numpy().tobytes() for name, tensor in weights.items()}
    return file.read_bytes()


def differences(before: Side, after: Side) -> list[str]:
    """Name the files that differ or that only one side has, and the random numbers if they differ."""
    found = sorted(before.files.keys() ^ after.files.keys())
    for name in sorted(before.files.keys() & after.files.keys()):
        if content(before.files[name]) != content(after.files[name]):
            found.append(name)
    if before.generators != after.generators:
        found.append("the random numbers")
    return found


@dataclass(frozen=True)
class Bench:
    """Runs cases in a scratch folder, which has a workspace for each side."""

    folder: Path
    voc: Path
    is_quick: bool = False
    python: str = sys.executable

    def compare(self, case: Case, photos: list[str]) -> tuple[Side, Side]:
        """Run the step without the patches, and with them."""
        scratch = Path(tempfile.mkdtemp(dir=self.folder))
        dataset = make_dataset(self.voc, photos, case.dataset, scratch / "data")
        manifest = load()
        step = self._plan(manifest, case)
        inputs = _make_inputs(manifest, step, dataset, scratch)
        sides = []
        for name, patched in (("before", without_patches(manifest)), ("after", manifest)):
            checkout = Checkout(patched, Project(self.folder / name, patched).workspace, step.spec.repository or "")
            apply([checkout])
            job = make_job(step, scratch / name, checkout, dataset, inputs, gpus=[])
            command = [self.python, str(WRAPPER), case.width, *job.arguments]
            environment = (
                os.environ | job.environment | ALLOCATOR | {"CUDA_VISIBLE_DEVICES": "", "OMP_NUM_THREADS": "1"}
            )
            result = subprocess.run(command, cwd=job.cwd, env=environment, capture_output=True, text=True)
            if result.returncode != 0:
                raise RuntimeError(f"{step.name} ended with status {result.returncode}:\n{result.stderr[-3000:]}")
            paths = [*(output.path for output in step.outputs.values()), *case.by_products]
            sides.append(_read_side(job.cwd, paths, photos=len(photos)))
        return sides[0], sides[1]

    def _plan(self, manifest: Manifest, case: Case) -> PlannedStep:
        overrides = dict(case.always)
        if not self.is_quick:
            full_size = make_plan(manifest, Request(case.baseline, dataset=case.dataset), "cpu").settings
            overrides |= {key: as_text(full_size[key].value) for key in case.restored}
        request = Request(case.baseline, dataset=case.dataset, overrides=overrides, smoke=True)
        return next(step for step in make_plan(manifest, request, "cpu").steps if step.name == case.step)


def _make_inputs(manifest: Manifest, step: PlannedStep, dataset: Dataset, folder: Path) -> dict[str, Path]:
    """Stand in for earlier steps. Checkpoints are empty, since the wrapper draws the weights."""
    checkpoint, structure = folder / "empty.pth", folder / "structure.json"
    weights = {"unused": torch.zeros(1)}  # mmcv looks at the first name
    torch.save({"model": weights, "state_dict": weights, "meta": {"CLASSES": None, "PALETTE": None}}, checkpoint)
    structure.write_text(json.dumps(manifest.weights["scalenet-structure"].stand_in))
    inputs = {}
    for path, source in step.inputs.items():
        if source.output.kind == "masks":
            inputs[path] = dataset.masks
        elif source.output.path.endswith(".json"):
            inputs[path] = structure
        else:
            inputs[path] = checkpoint
    return inputs


def _read_side(work: Path, paths: list[str], photos: int) -> Side:
    files: dict[str, Path] = {}
    for path in paths:
        found = list((work / path).iterdir()) if (work / path).is_dir() else [work / path]
        if not found:
            raise RuntimeError(f"the step left nothing in {work / path}")
        files |= {str(file.relative_to(work)): file for file in found}
    report = json.loads((work / TIMES).read_text())
    seconds = {part: total / photos for part, total in report["seconds"].items()}
    return Side(files=files, seconds=seconds, generators=report["generators"], work=work)


def _fall(before: Side, after: Side, *parts: str) -> str:
    old, new = (sum(side.seconds[part] for part in parts) for side in (before, after))
    return f"{old:.3f} | {new:.3f} | {old / new:.1f} x"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("voc", type=Path, help="the folder VOC2012")
    parser.add_argument("--case", action="append", choices=CASES, help="default: all")
    parser.add_argument("--photos", type=int, default=6, help="how many, from the first that has a mask")
    parser.add_argument("--quick", action="store_true", help="test at the few scales of a smoke run")
    arguments = parser.parse_args()
    voc = arguments.voc.resolve()
    photos = sorted(file.stem for file in voc.glob("SegmentationClass/*.png"))[: arguments.photos]
    print("| Case | Network | Host before | After | Falls | With tensor operations | After | Falls | Files |")
    print("|---" * 9 + "|")
    has_failed = False
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), voc, is_quick=arguments.quick)
        for name in arguments.case or CASES:
            before, after = bench.compare(CASES[name], photos)
            verdict = f"{len(after.files)} equal"
            if different := differences(before, after):
                verdict = f"DIFFERENT: {', '.join(different)}"
                has_failed = True
            times = f"{_fall(before, after, 'host')} | {_fall(before, after, 'host', 'tensors')}"
            print(f"| {name} | {after.seconds['network']:.2f} | {times} | {verdict} |", flush=True)
    if has_failed:
        sys.exit(1)


if __name__ == "__main__":
    main()
