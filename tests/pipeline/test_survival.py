"""The command line against real faults, on a toy pipeline with real processes and containers."""

import contextlib
import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading

import numpy as np
import psutil
import pytest
from PIL import Image

from hfpl_patch.runtimes.probe import supports
from tests.support import Project

# While the file `fault` lies among the photos, the second step does what it says.
SCRIPT = b"""
import os, shutil, subprocess, sys, time
from PIL import Image
stage, ids, photos = sys.argv[1:4]
fault = open(f"{photos}/fault").read() if stage == "second" and os.path.exists(f"{photos}/fault") else ""
for name in open(ids).read().split():
    Image.new("L", (6, 4), int(sys.argv[4])).save(f"out/{name}.png")
open("final", "w").write("weights")
if fault == "hang":
    subprocess.Popen(["sleep", "120"])
    print("hanging", flush=True)
    time.sleep(120)
if fault == "fill":
    open("big", "wb").write(bytes(30_000_000))
if fault == "grow":
    print("hanging", flush=True)
    while os.path.exists(f"{photos}/fault"):
        time.sleep(0.1)
    memory = b"x" * 400_000_000
"""
DRIVER = """
import sys, pathlib, hfpl_patch.manifest as m, hfpl_patch.cli
manifest = m.load(pathlib.Path(sys.argv.pop(1)))
m.load = lambda: manifest
hfpl_patch.cli.main()
"""


class Toy:
    def __init__(self, folder):
        self.folder, self.workspace, self.data = folder, folder / "work space", folder / "data"
        np.save(folder / "labels.npy", {name: np.eye(20)[0] for name in "ab"})
        project = Project(folder)
        project.commit("toy", {"go.py": SCRIPT, "ids": b"a\nb\n", "labels.npy": (folder / "labels.npy").read_bytes()})
        for name, suffix in (("JPEGImages", "jpg"), ("SegmentationClass", "png")):
            (self.data / name).mkdir(parents=True)
            for image in "ab":
                Image.new("L", (6, 4), 1).save(self.data / name / f"{image}.{suffix}")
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
        project.content |= {
            "lists": {"toy": {"repository": "toy", "splits": splits, "labels": "labels.npy"}},
            "stages": {"toy": {"settings": settings, "steps": steps}},
            "baselines": {"toy": {"title": "Toy", "pipelines": [pipeline]}},
        }
        project.manifest()
        self.project, self.pipeline, self.runtime = project, pipeline, "local"
        self.fault = self.data / "JPEGImages" / "fault"

    def start(self, *arguments, **environment):
        if arguments[0] in ("run", "doctor"):
            arguments = [*arguments, "toy", "--data", self.data, "--gpus", "none", "--runtime", self.runtime]
        command = [sys.executable, "-c", DRIVER, self.folder / "baselines.yaml", *arguments]
        return subprocess.Popen(
            [*command, "--workspace", self.workspace],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | environment,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # ignored in a background job
        )

    def cli(self, *arguments, status=0, **environment):
        process = self.start(*arguments, **environment)
        out, err = process.communicate()
        assert process.returncode == status, err
        return out if "--json" in arguments else out + err

    def statuses(self, *arguments):
        return [step["status"] for step in json.loads(self.cli("run", "--json", *arguments))["steps"]]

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


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


@pytest.fixture(params=["local", "docker"])
def anywhere(request, toy):
    if request.param == "docker":
        request.getfixturevalue("image")
    toy.runtime = request.param
    return toy


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_stops_everything_and_keeps_what_is_finished(anywhere, number):
    process = anywhere.start_until_stuck()
    assert anywhere.workers()
    assert "running second" in anywhere.cli("status")
    process.send_signal(number)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert "interrupted at second" in anywhere.cli("status")
    anywhere.assert_resumes()


def test_after_kill_9_the_next_command_stops_the_step(anywhere):
    process = anywhere.start_until_stuck()
    process.kill()
    process.communicate()
    assert anywhere.workers()
    assert "stopped what was left of the interrupted step second" in anywhere.cli("status")
    anywhere.assert_resumes()


def test_an_out_of_memory_kill(engine, image, toy):
    toy.runtime = "docker"
    process = toy.start_until_stuck("grow")
    (folder,) = toy.workspace.glob("steps/second-*")
    (container,) = engine.containers.list(filters={"label": f"hfpl-patch.step={folder}"})
    container.update(mem_limit="100m", memswap_limit="100m")
    toy.fault.unlink()
    assert "most often for lack of memory" in process.communicate()[1]
    toy.assert_resumes()


def test_a_full_disk(toy):
    toy.workspace.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=20m", "tmpfs", toy.workspace]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this user cannot mount a small file system")
    try:
        toy.fault.write_text("fill")
        assert "step second failed" in (error := toy.cli("run", status=1))
        assert "The disk is full" in error
        toy.cli("clean", "--yes")
        toy.assert_resumes()
    finally:
        subprocess.run(["umount", "--lazy", toy.workspace], check=True)


@contextlib.contextmanager
def relay(path, target):
    """Passes a Unix socket on to the engine's, until the block ends and cuts every connection."""
    server, peers, done = socket.socket(socket.AF_UNIX), {}, threading.Event()
    server.bind(str(path))
    server.listen()

    def serve():
        while not done.is_set():
            for ready in select.select([server, *peers], [], [], 0.05)[0]:
                if ready is server:
                    near, far = server.accept()[0], socket.socket(socket.AF_UNIX)
                    far.connect(target)
                    peers.update({near: far, far: near})
                elif ready in peers:
                    with contextlib.suppress(OSError):
                        if chunk := ready.recv(65536):
                            peers[ready].sendall(chunk)
                            continue
                    peers.pop(peers[ready]).close()
                    peers.pop(ready).close()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield f"unix://{path}"
    finally:
        done.set()
        thread.join()
        for end in (server, *peers):
            end.close()


def test_a_lost_engine(image, toy):
    toy.runtime = "docker"
    target = os.environ.get("DOCKER_HOST", "unix:///var/run/docker.sock").removeprefix("unix://")
    with relay(toy.folder / "s", target) as host:
        process = toy.start_until_stuck(DOCKER_HOST=host)
    assert "lost the Docker engine" in process.communicate()[1]
    assert "may still be running" in toy.cli("status", DOCKER_HOST=host)
    assert "stopped what was left" in toy.cli("status")
    toy.assert_resumes()


def test_parallel_runs_share_their_steps(toy):
    processes = [toy.start("run", "--json", "--set", f"guess={guess}") for guess in (1, 2, 3)]
    runs = [json.loads(process.communicate()[0]) for process in processes]
    assert sorted(run["steps"][0]["status"] for run in runs) == ["cached", "cached", "done"]
    assert [run["scores"]["J"] for run in runs] == [100, 0, 0]


def test_a_step_says_why_it_runs_again(toy):
    toy.cli("run")
    text = toy.cli("run", "--set", "label=2")
    assert "runs because its command changed" in text
    assert "runs because its inputs changed" in text
    assert "runs because its seed changed" in toy.cli("run", "--seed", "2")


def test_clean_previews_and_keeps_results_and_resumable_runs(toy):
    toy.cli("run")
    toy.cli("run", "--seed", "2", "--until", "first")
    assert "This would free" in toy.cli("clean")
    assert len(list(toy.workspace.glob("steps/first-*/work"))) == 2
    toy.cli("clean", "--yes")
    assert len(list(toy.workspace.glob("steps/first-*/work"))) == 1
    assert [path.read_text() for path in toy.workspace.glob("steps/second-*/work/final")] == ["weights"]
    assert "finished" in toy.cli("status")
    assert toy.statuses() == ["cached"] * 3
    assert toy.statuses("--seed", "2") == ["cached", "done", "done"]
    assert "a later step needs what `clean` freed" in toy.cli("run", "--set", "guess=2")


def test_the_ground_truth_is_never_taken_for_pseudo_labels(toy):
    assert "are the ground truth" in toy.cli("run", "--set", "label=1", status=1)


def test_an_incomplete_dataset_needs_subset_and_the_record_says_so(toy):
    (toy.data / "JPEGImages/b.jpg").unlink()
    assert "lacks 1 of the 2 files of val: b.jpg" in toy.cli("run", status=1)
    run = json.loads(toy.cli("run", "--subset", "--json"))
    assert (run["subset"], run["images"]["val"]) == (True, 1)
    assert "subset-toy" in toy.cli("status")


def test_doctor_lists_every_problem_at_once(toy):
    assert "toy is ready" in toy.cli("doctor")
    (toy.data / "SegmentationClass/a.png").unlink()
    toy.pipeline["disk_gb"], toy.runtime = 10**9, "docker"
    toy.project.manifest()
    text = toy.cli("doctor", status=1, DOCKER_HOST=f"unix://{toy.folder}/none")
    assert text.startswith("error: 4 problems:")
    for problem in ("a.png", "GB free", "no Docker engine"):
        assert problem in text


def test_a_step_cannot_write_outside_its_folder(toy):
    toy.project.content["stages"]["toy"]["steps"][0]["files"] = {"../../../escaped": "text"}
    toy.project.manifest()
    assert "leads out of the step's folder" in toy.cli("run", status=1)
    assert not (toy.workspace / "escaped").exists()


@pytest.mark.parametrize(("gpu", "expected"), [((7, 0), False), ((8, 9), True), ((9, 0), False), ((13, 0), True)])
def test_which_gpus_a_torch_build_serves(gpu, expected):
    assert supports(["sm_75", "sm_86", "sm_100", "compute_120"], *gpu) == expected
