"""Trials of the real networks at full width and size, from random weights and on generated photos."""

import os

import numpy as np
import torch

from hfpl_patch import Machine, Project, Request
from hfpl_patch.pipeline.planning.gpu_memory import CONTEXT_GIB
from tests.learning import blobs
from tests.support import require_local_packages

IS_SIMULATED = "SIMULATED_GPUS" in os.environ  # then a processor does the work, so everything is small
PHOTOS, SIZE = (8, (48, 64)) if IS_SIMULATED else (64, (375, 500))
SETTINGS = {"cam.lr": 1e-5} | ({"cam.batch": 2, "cam.crop": 64, "workers": 1} if IS_SIMULATED else {"workers": 4})
MOST_GROWTH_MB = 0.25  # for each batch; a new thread for each photo gains 0.5 to 3


class Trials:
    def __init__(self, manifest, folder, python, gpus):
        self.folder, self.project = folder, Project(folder / "workspace", manifest)
        self.machine = Machine(runtime="local", python=python, gpus=gpus, check_disk=False)
        generator, self.runs = np.random.default_rng(0), {}
        # All have one size, since each new size rightly adds to cuDNN's plans.
        scenes = (blobs.labelled_scene(generator, *SIZE, [index % 3]) for index in range(PHOTOS))
        rows = [blobs.save(folder / "data", f"photo{index}", *scene, "train") for index, scene in enumerate(scenes)]
        blobs.write_table(folder / "data", rows)

    def of(self, baseline):
        """The plan and the record of a trial up to the CAMs."""
        if baseline not in self.runs:
            require_local_packages(self.project.manifest, baseline)
            weights = self._random_weights(baseline)
            request = Request(baseline, "custom", overrides=SETTINGS, trial=True, until="make-cams", weights=weights)
            given = {"data": self.folder / "data", "machine": self.machine}
            self.runs[baseline] = self.project.plan(request, **given), self.project.run(request, **given)
        return self.runs[baseline]

    def _random_weights(self, baseline):
        if baseline == "sipe":  # whose stand-in has a format that is read only with the published checksum
            import torchvision

            torch.save(torchvision.models.resnet50(zero_init_residual=True).state_dict(), self.folder / "resnet50.pth")
            return {"resnet50": self.folder / "resnet50.pth"}
        name = {"seam": "resnet38", "mctformer": "deit"}[baseline]
        request = Request(baseline, "custom", smoke=True, until=f"weights-{name}")
        return {name: self.project.run(request, data=self.folder / "data", machine=self.machine).output(request.until)}


def gpu_memory(plan, run):
    """For each step that has an estimate: the GB that it took, CUDA's own included, and the GB that we ask for."""
    return {
        step.name: (done.peak_gpu_memory_gb + CONTEXT_GIB, step.memory.on(done.gpus, recomputing=done.recomputed))
        for step, done in zip(plan.steps, run.steps, strict=True)
        if step.memory
    }


def growth_mb(run):
    """For each step that runs a network: the MB of host memory that it gained with each batch."""
    steps = [step for step in run.steps if step.gpus]
    return {s.name: s.host_memory.growth_bytes / 2**20 / (s.backward_passes or run.images["train_aug"]) for s in steps}
