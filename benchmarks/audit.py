"""Audits compat/: does each training script train the same on an older stack and on this one?

A smoke run goes through a pipeline on the old stack, and records the batches and initial weights of each training
step. This environment then replays that step. On the paper's stack, the cures have nothing to restore.
"""

import argparse
import dataclasses
import json
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from PIL import Image

from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest import Manifest, load
from hfpl_patch.pipeline.checks.preflight import prepare
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.runtimes.base import Job, Sink
from hfpl_patch.runtimes.local import LocalRuntime

TAPE = Path(__file__).resolve().with_name("audit_tape.py")
STEPS = 4
# Together these have every training script.
PIPELINES = {"seam": "res38", "sipe": "res101", "pmm": "res38", "mctformer": "res38", "spatial-bce": "res38"}
# With live batch norm in a random ResNet-38, float32's rounding grows to percents of the loss within three steps.
CHAOTIC = {"semantic-segmentation-codebase", "wsss-mmseg"}


class Taped(LocalRuntime):
    def __init__(self, python: str, mode: str, precision: str, folder: Path) -> None:
        super().__init__(python)
        self.prefix = [str(TAPE), mode, precision, str(folder / "tape.pt"), str(folder / "result.json")]

    def run(self, job: Job, sink: Sink) -> int:
        return super().run(dataclasses.replace(job, arguments=[*self.prefix, *job.arguments]), sink)


def audit(
    manifest: Manifest, request: Request, data: Path, old_python: str, folder: Path, new_python: str = sys.executable
) -> Iterator[tuple[str, dict[str, Any]]]:
    """For each training step, its name and how the replay differs."""
    settings = manifest.settings(manifest.pipeline(request.baseline, request.dataset, request.backbone))
    longer = {key: str(STEPS) for key in settings if key.endswith(("epochs", "iterations", ".interval"))}
    plan = make_plan(manifest, dataclasses.replace(request, overrides=longer | request.overrides, smoke=True), "cpu")
    old, new = (
        prepare(manifest, Workspace(folder), plan, data, LocalRuntime(python), [], print)
        for python in (old_python, new_python)
    )
    # Pillow has changed its JPEG decoder since. Without that difference, any other in the batches shows.
    for photo in old.dataset.images.iterdir():
        Image.open(photo).copy().save(photo, "PNG")
    for step in plan.steps:
        precision = "float64" if step.spec.repository in CHAOTIC else "float32"
        old.runtime = Taped(old_python, "record", precision, folder) if step.batch else LocalRuntime(old_python)
        old.run(step, lambda _: None, lambda _: None)
        if step.batch:
            new.runtime, new.results = Taped(new_python, "replay", precision, folder), dict(old.results)
            new.run(step, lambda _: None, lambda _: None)
            result = json.loads((folder / "result.json").read_text())
            pairs = zip(result["recorded"], result["replayed"], strict=True)
            scale = statistics.mean(map(abs, result["recorded"]))  # a single loss can be all but zero
            yield step.name, {**result, "loss_errors": [abs(a - b) / scale for a, b in pairs]}


def _text(error: float | None) -> str:
    return "" if error is None else f"{error:.0e}" if error else "0"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="of an environment with the packages of docker/paper.txt or cuda12.txt")
    parser.add_argument("data", type=Path, help="some images of VOC")
    parser.add_argument("--baseline", action="append", choices=PIPELINES)
    parser.add_argument("--classifiers", action="store_true", help="stop each pipeline after its first training")
    arguments = parser.parse_args()
    print("| Baseline | Step | Passes | First loss | Worst loss | Weight update | Own batches |\n" + "|---" * 7 + "|")
    for baseline in arguments.baseline or PIPELINES:
        with tempfile.TemporaryDirectory() as folder:
            request = Request(baseline, backbone=PIPELINES[baseline])
            for name, found in audit(load(), request, arguments.data, arguments.python, Path(folder)):
                errors = (
                    found["loss_errors"][0],
                    max(found["loss_errors"]),
                    found["update_error"],
                    found["batch_difference"],
                )
                cells = [
                    baseline,
                    f"`{name}`",
                    len(found["recorded"]),
                    *map(_text, errors),
                ]
                print("|", " | ".join(map(str, cells)), "|", flush=True)
                if arguments.classifiers:
                    break


if __name__ == "__main__":
    main()
