"""Our own overhead in a large workspace: a repeated command on COCO, `status` and `report`, at two sizes.

No step is run. COCO's files and annotations are replicated from a sample, and the records are those of the paper's runs
with made-up scores and loss curves of the real length.
"""

import argparse
import json
import os
import random
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from PIL import Image

from hfpl_patch import Project, Run, Selection
from hfpl_patch.campaign import step_graph
from hfpl_patch.datasets import digests
from hfpl_patch.pipeline.planning import table_runs
from hfpl_patch.pipeline.planning.plan import PlannedStep
from hfpl_patch.pipeline.records import run_records, store
from hfpl_patch.pipeline.records.facts import StepRecord
from hfpl_patch.pipeline.runs import describing

DATA_FILES = 50_000  # that lie in the workspace outside its steps
LOSS_ENTRIES = 220  # SEAM's 10,576 iterations, logged at every 50th
MANIFEST = """
version: 1
repositories:
  copy: {url: ./repository, commit: "%s", licence: MIT}
lists:
  copy: {repository: copy, splits: {train_aug: train, train: train, val: val}}
stages:
  copy:
    steps:
      - name: label
        repository: copy
        run: "{repo:blank.py} {ids:train_aug} {masks:val}"
        outputs: {labels: {kind: arrays, path: out}}
baselines:
  copy: {title: Copy, pipelines: [{dataset: coco, backbone: none, lists: copy, stages: [copy]}]}
"""
BLANK = "import sys, numpy\nfor name in open(sys.argv[1]).read().split(): numpy.save(f'out/{name}.npy', 0)\n"


def seconds(*arguments: object) -> float:
    """The processor time of a command and its children, which other work on the machine hardly changes."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "hfpl_patch", *map(str, arguments)], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def replicate_coco(sample: Path, folder: Path, copies: int) -> Path:
    """Make a dataset with so many copies of each photo, and a manifest with one step for it."""
    repository = folder / "repository"
    for name in ("annotations", "train2017", "val2017"):
        (folder / "coco" / name).mkdir(parents=True)
    repository.mkdir()
    for split in ("train", "val"):
        content = json.loads((sample / f"annotations/instances_{split}2017.json").read_text())
        images, annotations = [], []
        for image in content["images"]:
            own = [item for item in content["annotations"] if item["image_id"] == image["id"]]
            photo = folder / f"{image['id']}.jpg"
            photo.write_bytes(next(sample.rglob(image["file_name"])).read_bytes())
            for number in (copy * 10**6 + image["id"] for copy in range(copies)):
                os.link(photo, folder / f"coco/{split}2017/{number:012d}.jpg")
                images.append({**image, "id": number, "file_name": f"{number:012d}.jpg"})
                annotations += [{**item, "image_id": number} for item in own]
        content |= {"images": images, "annotations": annotations}
        (folder / f"coco/annotations/instances_{split}2017.json").write_text(json.dumps(content))
        (repository / split).write_text("".join(f"{image['id']:012d}\n" for image in images))
    (repository / "blank.py").write_text(BLANK)
    git = ["git", "-C", str(repository), "-c", "user.name=benchmark", "-c", "user.email="]
    for command in (["init"], ["add", "."], ["commit", "-m", "Lists"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    (folder / "baselines.yaml").write_text(MANIFEST % commit)
    return folder / "baselines.yaml"


def repeated_command(sample: Path, copies: int) -> tuple[float, float]:
    """The seconds of the first `run`, and of a later one that finds its step finished."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        command = [
            "run",
            "copy",
            "--dataset",
            "coco",
            "--data",
            folder / "coco",
            "--runtime",
            "local",
            "--gpus",
            "none",
        ]
        command += [
            "--no-check-disk",
            "--manifest",
            replicate_coco(sample, folder, copies),
            "--workspace",
            folder / "w",
        ]
        first = seconds(*command)
        time.sleep(digests.SETTLING_NS / 1e9)
        seconds(*command)  # remembers the masks that were too new the first time
        return first, seconds(*command)


def made_up(step: PlannedStep, pictures: Path, chance: random.Random) -> dict[str, object]:
    facts: dict[str, object] = {"attempt": "a", "bytes": 10**9}
    if step.spec.losses:
        names = ("classification", "isl", "fsl", "total")
        facts["losses"] = [
            {"step": 50 * n, **{name: chance.uniform(0.9, 1.1) / (n + 1) ** 0.5 for name in names}}
            for n in range(LOSS_ENTRIES)
        ]
    if step.spec.score:
        facts["scores"] = {key: chance.uniform(40, 70) for key in ("J", "F", "J&F")} | {
            "J_per_class": [chance.uniform(20, 90) for _ in range(21)],
            "contour_counts": [[chance.randrange(10**6)] * 4] * 20,
        }
        places = dict.fromkeys(("images", "masks", "predictions"), str(pictures))
        facts["shown"] = {**places, "kind": "masks", "ids": list("012345")}
    return facts


def fill_workspace(project: Project, count: int, photo: Path) -> None:
    """Store the first `count` runs of the paper as finished."""
    pictures, chance = project.workspace.data / "pictures", random.Random(0)
    pictures.mkdir(parents=True)
    for number in range(DATA_FILES):
        (pictures / f"{number}.npy").touch()
    with Image.open(photo) as image:
        for name in "012345":
            image.save(pictures / f"{name}.jpg")
            Image.fromarray(np.array(image.convert("L")) // 64).save(pictures / f"{name}.png")
    steps = step_graph.build(
        [project.plan(e.request) for e in table_runs.entries(project.manifest, "all", Selection())[:count]]
    )
    for plan, keys in zip(steps.plans, steps.keys, strict=True):
        run = describing.describe(plan).to_json()
        for step, stored in zip(plan.steps, run["steps"], strict=True):
            folder = project.workspace.steps / keys[step.name]
            facts = made_up(step, pictures, chance)
            store.write(folder, StepRecord.model_validate({"name": step.name, "identity": step.definition, **facts}))
            stored |= {"status": "done", "folder": str(folder), **facts}
        run_records.save(project.workspace.runs, Run.model_validate(run | {"scores": run["steps"][-1].get("scores")}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("coco", type=Path, help="a few photos of COCO 2017 with their annotations")
    parser.add_argument("--copies", type=int, nargs="*", default=[30, 300], help="of each photo")
    parser.add_argument("--runs", type=int, nargs="*", default=[24, 243])
    arguments = parser.parse_args()
    photos = list(arguments.coco.rglob("*.jpg"))
    for copies in arguments.copies:
        first, repeated = repeated_command(arguments.coco, copies)
        print(f"{copies * len(photos)} photos: first run {first:.1f} s, repeated {repeated:.1f} s", flush=True)
    for count in arguments.runs:
        with tempfile.TemporaryDirectory() as folder:
            project = Project(folder)
            project.apply("all")
            fill_workspace(project, count, photos[0])
            times = [f"{name} {seconds(name, '--workspace', folder):.1f} s" for name in ("status", "report")]
            print(f"{count} runs: {', '.join(times)}", flush=True)


if __name__ == "__main__":
    main()
