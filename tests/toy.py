"""A pipeline of two steps and a score, with real processes that misbehave on request."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
from PIL import Image

import hfpl_patch
from hfpl_patch.pipeline.events import Note
from tests.support import ROOT, Project

# While the file `fault` lies among the photos, the second step does what it says; "crash 2" is for seed 2 only.
SCRIPT = b"""
import glob, os, subprocess, sys, time
from PIL import Image
stage, ids, photos = sys.argv[1:4]
fault = open(f"{photos}/fault").read() if stage == "second" and os.path.exists(f"{photos}/fault") else ""
fault = fault.removesuffix(" " + os.environ["HFPL_SEED"])
if fault == "crash":
    sys.exit("the reason")
if fault == "meet":
    open("gpu", "w").write(os.environ["CUDA_VISIBLE_DEVICES"])
    while len(glob.glob("../../second-*/work/gpu")) < 2:
        time.sleep(0.1)
for name in open(ids).read().split():
    Image.new("L", (6, 4), int(sys.argv[4])).save(f"out/{name}.png")
open("final", "w").write("weights")
if stage == "first":
    open("out/padding", "w").truncate(10_000_000)  # a hole, for which it is worth freeing
if fault == "hang":
    subprocess.Popen(["sleep", "120"])
    print("hanging", flush=True)
    time.sleep(120)
if fault == "fill":
    open("big", "wb").write(bytes(30_000_000))
if fault == "full GPU":
    sys.exit("torch.OutOfMemoryError: CUDA out of memory. Tried to allocate 2.00 GiB.")
if fault in ("compute", "write", "print"):
    end = time.monotonic() + 4
    while time.monotonic() < end:
        time.sleep(0 if fault == "compute" else 0.3)
        if fault == "write":
            open(f"file-{time.monotonic()}", "w").close()
        if fault == "print":
            print("still here")
if fault == "grow":
    print("hanging", flush=True)
    while os.path.exists(f"{photos}/fault"):
        time.sleep(0.1)
    memory = b"x" * 400_000_000
"""


class Toy:
    def __init__(self, folder):
        self.folder, self.workspace, self.data = folder, folder / "work space", folder / "data"
        np.save(folder / "labels.npy", {name: np.eye(20)[0] for name in "ab"})
        project = Project(folder)
        project.commit("toy", {"go.py": SCRIPT, "ids": b"a\nb\n", "labels.npy": (folder / "labels.npy").read_bytes()})
        for name, suffix, mode in (("JPEGImages", "jpg", "RGB"), ("SegmentationClass", "png", "L")):
            (self.data / name).mkdir(parents=True)
            for image in "ab":
                Image.new(mode, (6, 4), 1).save(self.data / name / f"{image}.{suffix}")
        first = {"name": "first", "run": "{repo:go.py} first {ids:train_aug} {data:images} {label}"}
        first["outputs"] = {"labels": {"kind": "masks", "path": "out"}}
        second = {"name": "second", "run": "{repo:go.py} second {ids:val} {data:images} {guess} {input:labels}"}
        second["outputs"] = {
            "masks": {"kind": "masks", "path": "out", "split": "val"},
            "final": {"kind": "file", "path": "final"},
        }
        steps = [{**step, "repository": "toy"} for step in (first, second)]
        steps.append({"name": "score-final", "score": {"of": "masks", "split": "val"}})
        settings = {"label": {"value": 0, "source": "assumed"}, "guess": {"value": 1, "source": "assumed"}}
        splits = dict.fromkeys(["train_aug", "train", "val"], "ids")
        pipeline = {"dataset": "voc", "backbone": "x", "lists": "toy", "stages": ["toy"]}
        rows = [{"baseline": "toy", "losses": ["none"], "set": changes} for changes in ({}, {"guess": 2})]
        project.content |= {
            "lists": {"toy": {"repository": "toy", "splits": splits, "labels": "labels.npy"}},
            "stages": {"toy": {"settings": settings, "steps": steps}},
            "baselines": {"toy": {"title": "Toy", "pipelines": [pipeline]}},
            "tables": {"toy": {"title": "Toy", "seeds": 2, "rows": rows}},
        }
        project.manifest()
        self.project, self.pipeline, self.runtime = project, pipeline, "local"
        self.steps, self.checkout = steps, self.workspace / "repos" / "toy"
        self.package = ROOT  # the folder whose hfpl_patch the command line runs
        self.fault = self.data / "JPEGImages" / "fault"

    def api(self):
        """The project, with the toy's manifest as it is now."""
        self.project.manifest()
        return hfpl_patch.Project(self.workspace, self.folder / "baselines.yaml")

    def run(self, machine=None, **request):
        """Run it in this process. `notes` then holds what the user would have been told."""
        self.events = []
        machine = hfpl_patch.Machine(**{"runtime": self.runtime, "gpus": "none", **(machine or {})})
        request = hfpl_patch.Request(**{"baseline": "toy", **request})
        return self.api().run(request, data=self.data, machine=machine, on_event=self.events.append)

    def check(self, **request):
        """Do all that `run` does before its first step."""
        machine = hfpl_patch.Machine(runtime=self.runtime, gpus="none")
        return self.api().check(hfpl_patch.Request("toy", **request), data=self.data, machine=machine)

    @property
    def notes(self):
        return [event.text for event in self.events if isinstance(event, Note)]

    def start(self, *arguments, **environment):
        if arguments[0] in ("run", "doctor", "reproduce"):
            usual = ["toy", "--data", self.data, "--gpus", "none", "--runtime", self.runtime]
            arguments = [arguments[0], *usual, *arguments[1:]]
        search = os.pathsep.join(filter(None, [str(self.package), os.environ.get("PYTHONPATH")]))
        command = [sys.executable, "-m", "hfpl_patch", "--manifest", self.folder / "baselines.yaml", *arguments]
        return subprocess.Popen(
            [*command, "--workspace", self.workspace],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            cwd=self.package,
            env=os.environ | {"PYTHONPATH": search} | environment,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # ignored in a background job
        )

    def cli(self, *arguments, status=0, **environment):
        process = self.start(*arguments, **environment)
        out, err = process.communicate()
        assert process.returncode == status, err
        return out if "--json" in arguments else out + err

    def statuses(self, *arguments):
        return [step["status"] for step in json.loads(self.cli("run", "--json", *arguments))["steps"]]

    def reproduce(self, *arguments, status=0):
        return json.loads(self.cli("reproduce", "--json", *arguments, status=status))

    def hanging(self):
        """The logs of the campaign's jobs that have hung."""
        return [log for log in self.workspace.glob("jobs/second-*/*log*") if "hanging" in log.read_text()]

    def assert_no_workers(self):
        until(lambda: not self.workers(), 30)

    def start_until_stuck(self, fault="hang", **environment):
        self.fault.write_text(fault)
        process = self.start("run", **environment)
        assert any("hanging" in line for line in process.stderr)
        return process

    def workers(self):
        """Containers' processes are visible from the host too."""
        found = []
        for process in psutil.process_iter(["cwd", "status"]):
            if (process.info["cwd"] or "").startswith(str(self.workspace)) and process.info["status"] != "zombie":
                found.append(process)
        return found

    def assert_resumes(self):
        psutil.wait_procs(self.workers(), timeout=2)
        assert self.workers() == []
        self.fault.unlink(missing_ok=True)
        assert self.statuses() == ["cached", "done", "done"]


def statuses(run):
    return [step.status for step in run.steps]


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.2)
    return result
