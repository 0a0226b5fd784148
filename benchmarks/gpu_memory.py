"""Measures the GPU memory of every step at full size, without a GPU, and compares it with the manifest.

Each pipeline runs its real commands in order, at the default settings, on made-up photos of the dataset's largest
size. Steps that use a GPU get the meta device for it. Ends with status 1 if a figure in the manifest is off.
"""

import argparse
import dataclasses
import json
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import gpu_memory_step
import numpy as np
from one_rank import without_launcher
from PIL import Image

from hfpl_patch.core.files import digest
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets.catalogue import kind_of
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.manifest import Manifest, load
from hfpl_patch.manifest.model import GpuMemory, Pipeline
from hfpl_patch.manifest.placeholders import as_text
from hfpl_patch.pictures.saving import save_image
from hfpl_patch.pipeline.planning.plan import PlannedStep, make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.steps import workdir
from hfpl_patch.pipeline.steps.jobs import make_job
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.checkout import Checkout

GIB = 2**30
TOLERANCE_GIB = 0.1  # the manifest has one decimal
SIDE = {"voc": 500, "coco": 640}
CLASSES_PER_PHOTO = {"voc": 6, "coco": 20}  # the most in VOC's labels; the most that SEAM's scripts take
PHOTOS = {"voc": ["2007_000001", "2007_000002"], "coco": ["000000000001", "000000000002"]}
SHORTENED = {
    "epochs": 1,
    "iterations": 2,
    "interval": 2,
    "log_interval": 2,
    "headless_iterations": 1,
}  # by the last part of a setting's name
STRUCTURE_STEP = "weights-scalenet-structure"


@dataclass(frozen=True)
class Usage:
    """What one run of a step took. `fixed` and `step_flops`, one number per optimiser step, are for trainings."""

    peak: int
    fixed: int
    step_flops: list[int]


@dataclass(frozen=True)
class Row:
    pipeline: str
    stage: str
    step: PlannedStep
    plain: Usage
    recomputed: Usage | None


def full_size_steps(manifest: Manifest, baseline: str, pipeline: Pipeline) -> list[PlannedStep]:
    """Plan a smoke run, for its stand-in weights, with every setting but the length of training at its default."""
    overrides = {
        key: as_text(SHORTENED.get(key.rpartition(".")[2], setting.value))
        for key, setting in manifest.settings(pipeline).items()
        if setting.smoke is not None
    }
    if "irn.dense_walk" in manifest.settings(pipeline):
        overrides["irn.dense_walk"] = "true"  # the worse case
    request = Request(baseline, dataset=pipeline.dataset, backbone=pipeline.backbone, overrides=overrides, smoke=True)
    steps = make_plan(manifest, request, "cuda").steps
    last_on_gpu = max(index for index, step in enumerate(steps) if step.max_gpus != 0)
    return [step for step in steps[: last_on_gpu + 1] if not step.spec.score]


def make_dataset(name: str, folder: Path, repeats: int) -> Dataset:
    """Two square photos with stripes for objects. The lists for training name each `repeats` times."""
    side, ids, present = SIDE[name], PHOTOS[name], list(range(CLASSES_PER_PHOTO[name]))
    stripes = np.tile(np.arange(side) * (len(present) + 1) // side, (side, 1)).astype(np.uint8)
    for photo in ids:
        save_image(folder / "images" / f"{photo}.jpg", Image.fromarray(stripes * 12).convert("RGB"))
        save_image(folder / "masks" / f"{photo}.png", Image.fromarray(stripes))
    return Dataset(
        class_names=kind_of(name).class_names,
        images=folder / "images",
        masks=folder / "masks",
        splits={"train_aug": ids * repeats, "train": ids * repeats, "val": ids, "eval": ids},
        labels=dict.fromkeys(ids, present),
    )


@dataclass(frozen=True)
class Bench:
    """Runs steps in a scratch workspace. A command that several steps share runs once."""

    manifest: Manifest
    workspace: Workspace
    structure: Path | None
    gpus: int = 1

    def measure(self, baseline: str, pipeline: Pipeline) -> Iterator[Row]:
        """Go through a pipeline, and yield a row for each step that uses a GPU."""
        apply([Checkout(self.manifest, self.workspace, name) for name in self.manifest.repositories_of(pipeline)])
        stages = {step.name: stage for stage in pipeline.stages for step in self.manifest.stages[stage].steps}
        title = f"{baseline} {pipeline.dataset} {pipeline.backbone}"
        folders: dict[str, Path] = {}
        for step in full_size_steps(self.manifest, baseline, pipeline):
            inputs = {path: folders[s.step] / "work" / s.output.path for path, s in step.inputs.items()}
            if step.name == STRUCTURE_STEP:
                folders[step.name] = self._real_structure(step)
                continue
            folders[step.name] = self._run(step, pipeline.dataset, inputs, recompute=[])
            if step.max_gpus == 0:
                continue
            recomputed = None
            if step.spec.gpu_memory and step.spec.gpu_memory.recompute:
                folder = self._run(step, pipeline.dataset, inputs, recompute=step.spec.gpu_memory.recompute)
                recomputed = _read_usage(step, folder)
            plain = _read_usage(step, folders[step.name])
            yield Row(pipeline=title, stage=stages[step.name], step=step, plain=plain, recomputed=recomputed)

    def _real_structure(self, step: PlannedStep) -> Path:
        """Put ScaleNet's real widths where the step would put a narrow stand-in."""
        if self.structure is None:
            raise SystemExit("PMM needs --scalenet: structures/scalenet101.json of github.com/Eli-YiLi/ScaleNet.")
        folder = self.workspace.steps / step.name
        (output,) = step.outputs.values()
        (folder / "work").mkdir(parents=True, exist_ok=True)
        shutil.copyfile(self.structure, folder / "work" / output.path)
        return folder

    def _run(self, step: PlannedStep, dataset_name: str, inputs: dict[str, Path], recompute: list[str]) -> Path:
        """Run a step unless it has finished before, and return its folder."""
        gpus = min(self.gpus, step.max_gpus or self.gpus) if step.batch else 1
        data = None if step.is_weights else dataset_name
        # Memory does not depend on values, so neither on the step that made an input.
        identity = [step.spec.repository, step.arguments, step.hooks, data, recompute, gpus]
        folder = self.workspace.steps / digest(identity)[:12]
        if (folder / "finished").exists():
            return folder
        shutil.rmtree(folder, ignore_errors=True)
        dataset = make_dataset(dataset_name, self.workspace.data / dataset_name, repeats=step.batch or 1)
        checkout = Checkout(self.manifest, self.workspace, step.spec.repository or "")
        job = without_launcher(make_job(step, folder, checkout, dataset, inputs, gpus=[]))
        job = dataclasses.replace(job, environment=job.environment | {"HFPL_RECOMPUTE": ",".join(recompute)})
        status = gpu_memory_step.run(job, gpus=gpus, classes_per_photo=CLASSES_PER_PHOTO[dataset_name])
        log = (folder / gpu_memory_step.LOG).read_text(errors="replace")
        if status != 0:
            raise SystemExit(f"{step.name} ended with status {status}:\n{log[-3000:]}")
        workdir.collect(job.cwd, step)
        for output in step.outputs.values():
            if output.pattern:
                (job.cwd / output.path).write_text(re.findall(output.pattern, log)[-1])
        (folder / "finished").touch()
        return folder


def _read_usage(step: PlannedStep, folder: Path) -> Usage:
    usage = Usage(**json.loads((folder / gpu_memory_step.USAGE).read_text()))
    if usage.peak == 0:
        raise SystemExit(f"{step.name} put nothing on the meta device, so it was not measured.")
    if step.batch and len(usage.step_flops) < 2:
        raise SystemExit(f"{step.name} made fewer than two optimiser steps, so it did not reach its peak.")
    return usage


def disagreements(rows: list[Row]) -> Iterator[str]:
    """Compare the manifest with the largest figures of each step, over the pipelines that share its figures."""
    by_step: dict[str, list[Row]] = {}
    for row in rows:
        by_step.setdefault(f"{row.stage}: {row.step.name} ({row.step.spec.gpu_memory})", []).append(row)
    for name, shared in by_step.items():
        measured = {
            "gib": max(row.plain.peak for row in shared) / GIB,
            "fixed_gib": max(row.plain.fixed for row in shared) / GIB,
            "recomputed_gib": max(row.recomputed.peak if row.recomputed else 0 for row in shared) / GIB,
        }
        stated: GpuMemory | None = shared[0].step.spec.gpu_memory
        if stated is None:
            yield f"{name} has no gpu_memory; measured {measured['gib']:.1f} GiB"
            continue
        for key, value in measured.items():
            if abs((getattr(stated, key) or 0) - value) > TOLERANCE_GIB:
                yield f"{name} states {key} {getattr(stated, key)}; measured {value:.1f}"


def format_row(row: Row) -> str:
    cells = [row.pipeline, f"`{row.step.name}`", str(row.step.batch or ""), f"{row.plain.peak / GIB:.2f}"]
    if row.step.batch:
        cells += [f"{row.plain.fixed / GIB:.2f}", f"{row.plain.step_flops[1] / 1e12:.1f}"]
    else:
        cells += ["", ""]
    if row.recomputed:
        extra = row.recomputed.step_flops[1] / row.plain.step_flops[1] - 1
        cells += [f"{row.recomputed.peak / GIB:.2f}", f"{extra:+.0%}"]
    else:
        cells += ["", ""]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    manifest = load()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scalenet", type=Path, help="structures/scalenet101.json of Eli-YiLi/ScaleNet, for PMM")
    parser.add_argument("--baseline", action="append", choices=manifest.baselines)
    parser.add_argument("--gpus", type=int, default=1, help="measure the first of so many GPUs, and compare nothing")
    parser.add_argument("--keep", type=Path, help="work in this folder, and reuse its steps, whatever has changed")
    arguments = parser.parse_args()
    print("| Pipeline | Step | Batch | GiB | Fixed | TFLOP a step | GiB, recomputed | FLOPs, recomputed |")
    print("|---" * 8 + "|")
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        workspace = Workspace.at(arguments.keep or Path(scratch))
        bench = Bench(manifest, workspace, structure=arguments.scalenet, gpus=arguments.gpus)
        for baseline in arguments.baseline or manifest.baselines:
            for pipeline in (entry for entry in manifest.baselines[baseline].pipelines if entry.dataset in SIDE):
                for row in bench.measure(baseline, pipeline):
                    print(format_row(row), flush=True)
                    rows.append(row)
    if arguments.gpus == 1 and (found := list(disagreements(rows))):
        sys.exit("\n".join(["The manifest disagrees:", *found]))


if __name__ == "__main__":
    main()
