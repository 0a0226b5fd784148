"""One workspace for all learning tests, so that their runs share checkouts, weights and finished steps."""

import contextlib
import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from hfpl_patch import Project
from hfpl_patch.manifest.placeholders import as_text, used_by
from tests.learning.recipes import RECIPES
from tests.support import ROOT, cli, require_local_packages

# For each function of pretraining.py: the checkout that it runs in, and the weights whose files it writes.
PRETRAININGS = {
    "resnet38": ("seam", ["resnet38", "spatial-bce-resnet38", "pmm-resnet38", "mmseg-resnet38", "voc-resnet38"]),
    "resnet50": ("irn", ["resnet50"]),
    "resnet101": ("deeplab-pytorch", ["resnet101-coco"]),
    "scalenet": ("pmm", ["scalenet-structure", "scalenet"]),
    "deit": ("mctformer", ["deit", "deit-base"]),
}


class Lab:
    def __init__(self, manifest, folder, python, gpus="none"):
        self.manifest, self.folder, self.python, self.gpus = manifest, folder, python, gpus
        self.project = Project(folder / "workspace", manifest)
        self.workspace = self.project.workspace

    def cli(self, *arguments, base_image=None):
        """Run a command that starts steps: locally, or in Docker if given the name from `pythons.in_image`."""
        arguments = [*arguments, "--workspace", self.workspace.root]
        if base_image:
            return cli(*arguments, "--runtime", "docker", HFPL_BASE_IMAGE=base_image, OMP_NUM_THREADS="1")
        return cli(*arguments, "--runtime", "local", "--python", self.python, OMP_NUM_THREADS="1")

    def photos(self, photos):
        """The folder that `photos.write` has filled."""
        folder = self.folder / f"photos-{photos.training}"
        if not folder.exists():
            photos.write(folder)
        return folder

    def script(self, repository, module, *arguments):
        """Run one of our modules with narrow networks and a checkout's code, and return what it prints."""
        self.project.apply(repository)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "repo").symlink_to(self.workspace.repos / repository)
            environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), "repo"])}
            command = [self.python, "-m", module, *arguments]
            result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr[-4000:]
        return result.stdout

    def pretrain(self, baseline, backbone):
        """Make the initial weights of a pipeline that the workspace lacks."""
        require_local_packages(self.manifest, baseline)
        steps = self.manifest.steps(self.manifest.pipeline(baseline, "custom", backbone))
        needed = {name for step in steps for kind, name in used_by(step) if kind == "weights"}
        self.workspace.weights.mkdir(parents=True, exist_ok=True)
        for function, (repository, names) in PRETRAININGS.items():
            files = [self.workspace.weights / self.manifest.weights[name].file for name in names]
            if needed.intersection(names) and not files[-1].exists():
                self.script(repository, "tests.learning.pretraining", function, *files)

    def run(self, baseline, backbone, *options, base_image=None, without=()):
        """Run a pipeline by its recipe, `without` the settings that start so, and return its record."""
        arguments = self.prepare(baseline, backbone, without)
        printed = json.loads(self.cli("run", *arguments, *options, base_image=base_image).stdout)
        return self.project.find_run(Path(printed["record"]).stem)

    def prepare(self, baseline, backbone, without=()):
        """Make the weights and the photos of a recipe, and return the arguments of its `run`."""
        self.pretrain(baseline, backbone)
        recipe = RECIPES[baseline, backbone]
        arguments = [baseline, "--backbone", backbone, "--dataset", "custom"]
        arguments += ["--data", self.photos(recipe.photos) / "data", "--gpus", self.gpus, "--no-check-disk", "--json"]
        settings = {key: value for key, value in recipe.settings.items() if not key.startswith(without)}
        return arguments + [f"--set={key}={as_text(value)}" for key, value in settings.items()]

    def predict(self, run, base_image=None):
        """Export a run, and return the classes of the held-out pixels: the true ones, the run's, and `predict`'s."""
        data = self.photos(RECIPES[run.baseline, run.backbone].photos) / "data"
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            model, output = Path(folder, "model"), Path(folder, "output")
            self.cli("export", run.name, model, base_image=base_image)
            cli("predict", model, data / "val", "--output", output, "--multi-scale", "--crf")
            predicted = {file.stem: _read(file) for file in (output / "masks").iterdir()}
        # A run has its own names for the photos, but a copy has the same bytes.
        copies = self.workspace.data / run.custom.working_copy / "images"
        ids = {file.read_bytes(): file.stem for file in copies.iterdir()}
        photos = sorted((data / "val").iterdir())
        masks = (
            [_read(data / "masks" / f"{photo.stem}.png") for photo in photos],
            [_read(run.output("predictions") / f"{ids[photo.read_bytes()]}.png") for photo in photos],
            [predicted[photo.stem] for photo in photos],
        )
        assert len({tuple(mask.shape for mask in kind) for kind in masks}) == 1
        return [np.concatenate([mask.ravel() for mask in kind]) for kind in masks]

    def planted(self, repository, script, lines):
        """Begin an upstream script with more lines, as a faulty patch might. Steps that run it get new identities."""
        self.project.apply(repository)
        file = self.workspace.repos / repository / script
        return _changed(file, lines.encode() + file.read_bytes())

    def other_weights(self, name, instead):
        file, other = (self.workspace.weights / self.manifest.weights[key].file for key in (name, instead))
        return _changed(file, other.read_bytes())


@contextlib.contextmanager
def _changed(file, content):
    original = file.read_bytes()
    file.write_bytes(content)
    try:
        yield
    finally:
        file.write_bytes(original)


def _read(file):
    with Image.open(file) as image:
        return np.array(image)
