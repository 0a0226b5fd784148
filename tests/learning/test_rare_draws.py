"""Every training loader, in the image, through each augmentation at each strength and photos of extreme shapes."""

import json
import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks.one_rank import without_launcher
from hfpl_patch import Request
from hfpl_patch.datasets.catalogue import Outline
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.manifest import load
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.steps.jobs import make_job
from hfpl_patch.upstream.checkout import Checkout
from tests.learning import blobs
from tests.learning.recipes import RECIPES
from tests.resuming import forking
from tests.support import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("learning")]
DRAWS = Path(__file__).parent / "draws.py"
CLASS_NAMES = ("background", *blobs.CLASSES)
# Height, width and classes: the flattest, thinnest, smallest and largest shapes that a dataset brings.
PHOTOS = [(71, 500, [0]), (500, 72, [1, 2]), (51, 72, [2]), (640, 640, [0, 1, 2]), (375, 500, [])]
OPERATIONS_AND_STRENGTHS = {("mctformer", "train-cam"): 15 * 11, ("spatial-bce", "train-cam-1"): 15 * 9}
OPERATIONS_AND_STRENGTHS["mctformer-plus", "train-cam"] = 15 * 11


def plan_of(manifest, baseline, backbone):
    """With the real crops and scales."""
    settings = manifest.settings(manifest.pipeline(baseline, "custom", backbone))
    request = Request(baseline, "custom", backbone, overrides={key: 2 for key in settings if key.endswith(".batch")})
    return make_plan(manifest, request, "cpu", Outline(class_names=CLASS_NAMES, photos=len(PHOTOS)))


def trainings():
    """One step for each command that trains."""
    manifest, found = load(), {}
    for pipeline in RECIPES:
        for step in plan_of(manifest, *pipeline).steps:
            if step.batch:
                found.setdefault((step.spec.repository, step.spec.run), (*pipeline, step.name))
    return list(found.values())


@pytest.fixture(scope="module")
def dataset(lab):
    """Its true masks also stand in for the labels of earlier steps, and its folder `scores` for their CRF maps."""
    folder, generator, labels = lab.folder / "extremes", np.random.default_rng(0), {}
    for part in ("images", "masks", "scores"):
        (folder / part).mkdir(parents=True)
    for number, (height, width, present) in enumerate(PHOTOS):
        name = f"2000_{number:06d}"
        photo, mask = blobs.labelled_scene(generator, height, width, present)
        maps = {label: (mask == label).astype(np.float32) for label in [0, *(label + 1 for label in present)]}
        mask[:, : width // 8] = 255  # unsure
        Image.fromarray(photo).save(folder / f"images/{name}.jpg")
        Image.fromarray(mask).save(folder / f"masks/{name}.png")
        np.save(folder / "scores" / name, maps)
        labels[name] = present
    splits = {key: list(labels) for key in ["train_aug", "train", "val", "eval"]}
    return Dataset(
        class_names=CLASS_NAMES, images=folder / "images", masks=folder / "masks", splits=splits, labels=labels
    )


@pytest.fixture(scope="module")
def in_the_image(lab, image):
    """Runs jobs in one container, which imports torch once."""
    if shutil.which("docker") is None:
        pytest.skip("the program `docker` is not on the PATH")
    command = ["docker", "run", "--rm", "--interactive", "--network=none", f"--user={os.getuid()}:{os.getgid()}"]
    command += [f"--volume={ROOT}:{ROOT}:ro", f"--volume={lab.folder}:{lab.folder}"]
    variables = ["HOME=/tmp", "USER=hfpl", "OMP_NUM_THREADS=1", "PYTHONUNBUFFERED", "PYTHONDONTWRITEBYTECODE"]
    command += [f"--env={variable}" for variable in variables]
    python = lab.folder / "python-of-the-image"
    python.write_text(f'#!/bin/sh\nexec {shlex.join([*command, image.tag, "python"])} "$@"\n')
    python.chmod(0o755)
    with forking.server(python) as run:
        yield run


@pytest.mark.parametrize(("baseline", "backbone", "name"), trainings())
def test_the_loader_survives_its_rarest_draws(lab, dataset, in_the_image, baseline, backbone, name):
    steps = {step.name: step for step in plan_of(lab.manifest, baseline, backbone).steps}
    lab.pretrain(baseline, backbone)

    def run(step, *before):
        folder = lab.folder / "draws" / f"{baseline}-{backbone}-{step.name}"
        inputs = {path: provide(source) for path, source in step.inputs.items()}
        lab.project.apply(step.spec.repository)
        checkout = Checkout(lab.manifest, lab.workspace, step.spec.repository)
        job = without_launcher(make_job(step, folder, checkout, dataset, inputs, gpus=[]))
        status, log = in_the_image([*before, *job.arguments], job.cwd, job.environment, narrow=True)
        assert status == 0, log[-3000:]
        return job.cwd

    def provide(source):
        if steps[source.step].is_weights:
            return lab.workspace.weights / source.output.path
        if source.output.kind in ("masks", "scores"):
            return dataset.masks.with_name(source.output.kind)
        return run(steps[source.step]) / source.output.path

    counts = json.loads((run(steps[name], str(DRAWS)) / "draws.json").read_text())
    assert counts["at_the_ends"] >= 12 * len(PHOTOS)
    assert counts["of_policies"] == 2 * OPERATIONS_AND_STRENGTHS.get((baseline, name), 0)
