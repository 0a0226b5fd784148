"""A pipeline of the real ones' shape, whose scripts and jobs run in this process, so that a command takes no time.

All else is the product's own. As on a GPU, every attempt writes other bytes: a token, by which its readers are traced.
"""

import contextlib
import functools
import io
import json
import os
import shutil
import types
import uuid
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image

import hfpl_patch
from hfpl_patch.campaign import local
from hfpl_patch.campaign.workload import Work
from hfpl_patch.pipeline.checks import preflight
from hfpl_patch.runtimes import processes
from hfpl_patch.runtimes.local import LocalRuntime
from hfpl_patch.upstream.checkout import Checkout
from tests.support import Project

PHOTOS = ["a/0", "a/1", "b/2"]
SIDE = 72
LARGE = 200_000_000  # bytes, all of them a hole in the file
TRAININGS = ("train-cam", "train-affinity", "train-final")
IDENTITY = Checkout.identity
MACHINE = hfpl_patch.Machine(runtime="local", gpus="none", check_disk=False, stall_minutes=0)


def step(name, reads, split="train_aug", **rest):
    return {"name": name, "repository": "lab", "run": f"{name} {{ids:{split}}} {reads}", **rest}


STEPS = [
    step("shares", "", outputs={"shares": {"kind": "file", "path": "shares"}}),
    step(
        "train-cam",
        "{weights:start} {input:shares} {cam}",
        outputs={"classifier": {"kind": "checkpoint", "path": "classifier.pth"}},
    ),
    step(
        "make-cams",
        "{input:classifier} {labels:by-name}",
        shard=True,
        outputs={"cams": {"kind": "cams", "path": "cams"}, "crf": {"kind": "arrays", "path": "crf"}},
    ),
    {"name": "score-cams", "score": {"of": "cams", "split": "train", "thresholds": [0.5, 0.5, 1]}},
    step("train-affinity", "{input:crf} {affinity}", outputs={"affinity": {"kind": "checkpoint", "path": "aff.pth"}}),
    step(
        "label",
        "{input:cams} {input:affinity}",
        outputs={"pseudo-labels": {"kind": "masks", "path": "labels"}, "walk": {"kind": "arrays", "path": "walk"}},
    ),
    step(
        "train-final",
        "{input:pseudo-labels} {input:walk} {final}",
        outputs={"final": {"kind": "checkpoint", "path": "final.pth"}},
        export={"network": "none:load"},
    ),
    step(
        "predict", "{input:final}", "eval", outputs={"predictions": {"kind": "masks", "path": "out", "split": "eval"}}
    ),
    {"name": "score-final", "score": {"of": "predictions", "split": "eval"}},
]
OUTPUTS = {entry["name"]: entry.get("outputs", {}) for entry in STEPS}
ROWS = [{"baseline": "lab", "dataset": "custom", "losses": ["none"], "set": own} for own in ({}, {"affinity": 2})]


def make_template(folder):
    """The sources, the manifest, the photos, and a workspace with its checkout and its weight file."""
    project = Project(folder)
    project.commit("lab", {"readme": b"The scripts are in the test."})
    settings = {name: {"value": 1, "source": "assumed"} for name in ("cam", "affinity", "final")}
    project.content |= {
        "weights": {"start": {"file": "start.json", "about": "a list", "source": "nowhere"}},
        "stages": {"lab": {"settings": settings, "steps": STEPS}},
        "baselines": {
            "lab": {"title": "Lab", "pipelines": [{"dataset": "custom", "backbone": "x", "stages": ["lab"]}]}
        },
        "tables": {
            "cam": {"title": "CAMs", "until": "score-cams", "rows": ROWS[:1]},
            "final": {"title": "Final", "rows": ROWS},
        },
    }
    manifest = project.manifest()
    for number, name in enumerate(PHOTOS):
        (folder / "photos" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.new("RGB", (SIDE, SIDE), (60 * number, 0, 0)).save(folder / f"photos/{name}.jpg")
    add_mask(folder / "photos", PHOTOS[0])
    hfpl_patch.Project(folder / "workspace", manifest).apply("lab")
    (folder / "workspace/weights").mkdir()
    (folder / "workspace/weights/start.json").write_text("[]")
    return manifest


def add_mask(photos, name):
    (photos / "masks").mkdir(exist_ok=True)
    mask = np.zeros((SIDE, SIDE), np.uint8)
    mask[5:30] = "ab".index(name[0]) + 1
    Image.fromarray(mask).save(photos / f"masks/{name[2:]}.png")


def token_in(path):
    """Of the attempt that wrote an output."""
    if path.suffix == ".pth":
        with zipfile.ZipFile(path) as archive:
            return archive.read("net/token").decode()
    return (path / "token" if path.is_dir() else path).read_text()


def write_checkpoint(path, token):
    with path.open("wb") as file:
        file.seek(LARGE)
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("net/data.pkl", b"ctorch\nFloatStorage\nV0\n.")
            archive.writestr("net/data/0", bytes(4))
            archive.writestr("net/token", token)


def write_folder(path, kind, ids, token):
    for name in ids:
        if kind == "masks":
            rows = np.arange(SIDE)[:, None].repeat(SIDE, 1)
            Image.fromarray((rows < int(token[0], 16) + 10).astype(np.uint8)).save(path / f"{name}.png")
        elif kind == "cams":
            labels = np.load(path.parent / "lists/labels-by-name.npy", allow_pickle=True).item()
            np.save(path / f"{name}.npy", {int(labels[name].argmax()): np.ones((SIDE, SIDE), np.float32)})
        else:
            np.save(path / f"{name}.npy", np.ones(2))
    if kind != "masks":
        with (path / "padding").open("wb") as file:
            file.truncate(LARGE)
    (path / "token").write_text(token)


class Lab:
    """`heard` has the notes of the latest command and, in their order, the scripts that it started and ended."""

    def __init__(self, template, manifest, folder):
        self.folder, self.manifest = folder, manifest
        self.photos = shutil.copytree(template / "photos", folder / "photos")
        self.workspace = shutil.copytree(template / "workspace", folder / "workspace", symlinks=True)
        self.torch = "1"
        self.heard = []
        self.trainings = {}  # by the name of a step's folder: its task, and the version of torch
        self._settings_of = {}  # likewise
        self._code = functools.cache(lambda workspace: IDENTITY(Checkout(manifest, self.project.workspace, "lab")))

    @property
    def project(self):
        return hfpl_patch.Project(self.workspace, self.manifest)

    def run(self, seed, **settings):
        request = hfpl_patch.Request("lab", dataset="custom", losses="none", seed=seed, overrides=settings)
        return self.project.run(request, data=self.photos, machine=MACHINE, on_event=self._hear)

    def reproduce(self, table, seeds, keep):
        options = {"data": self.photos, "machine": MACHINE, "keep": keep, "on_event": self._hear}
        return self.project.reproduce(table, hfpl_patch.Selection(seeds=seeds), **options)

    def _hear(self, event):
        if isinstance(event, hfpl_patch.events.Note):
            self.heard.append(("note", event.text))

    def script(self, job, sink):
        name, work, token = job.arguments[0], job.cwd, uuid.uuid4().hex
        if name == "-m":
            (work / "start.json").write_text(token)
            return 0
        inputs = [argument for argument in job.arguments if argument.startswith("inputs/")]
        task = json.dumps([name, job.environment["HFPL_SEED"], self._settings_behind(job, inputs)])
        self.heard.append(("started", task))
        self.trainings[job.writable.name] = (task, self.torch)
        try:
            (work / "read.json").write_text(json.dumps({path: token_in(work / path) for path in inputs}))
            (work / "epoch-1.pth").write_text("scratch")
            for output in OUTPUTS[name].values():
                path = work / output["path"]
                if output["kind"] == "checkpoint":
                    write_checkpoint(path, token)
                elif output["kind"] == "file":
                    path.write_text(token)
                else:
                    write_folder(path, output["kind"], (work / job.arguments[1]).read_text().split(), token)
        except (OSError, zipfile.BadZipFile) as error:
            sink(f"{error}\n".encode())
            return 1
        self.heard.append(("ended", task))
        return 0

    def _settings_behind(self, job, inputs):
        """The settings of this step, and of all that led to it."""
        name = job.arguments[0]
        settings = {name: job.arguments[-1]} if name in TRAININGS else {}
        for path in inputs:
            parts = Path(os.readlink(job.cwd / path)).parts
            settings |= self._settings_of.get(parts[parts.index("steps") + 1], {})
        self._settings_of[job.writable.name] = settings
        return sorted(settings.items())

    @contextlib.contextmanager
    def in_this_process(self):
        """Also leaves out what takes long and has no part in this: git, the report, and looking for stray processes."""
        code = self._code(self.workspace)
        with contextlib.ExitStack() as stack:
            for owner, name, stand_in in [
                (LocalRuntime, "run", lambda _, job, sink: self.script(job, sink)),
                (LocalRuntime, "_survey", lambda *_: {"versions": {"torch": self.torch}, "missing": []}),
                (local, "_start", run_job),
                (Checkout, "identity", lambda checkout: code),
                (preflight, "apply", lambda checkouts: None),
                (processes, "stop_all", lambda folder: None),
                (Work, "report", report_nothing),
            ]:
                stack.enter_context(mock.patch.object(owner, name, stand_in))
            yield


def run_job(work, file, key, *_):
    with contextlib.redirect_stderr(io.StringIO()), contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())):
        status = 0 if Work.load(file).run(key, lambda _: []) else 1
    return types.SimpleNamespace(poll=lambda: status, communicate=lambda: None, returncode=status)


def report_nothing(work, report=Work.report):
    work.write_report = None
    return report(work)
