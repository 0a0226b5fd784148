"""The command line against real faults, on a toy pipeline with real processes and containers."""

import contextlib
import json
import os
import select
import signal
import socket
import subprocess
import threading

import pytest

from hfpl_patch.runtimes.probe import supports

pytestmark = pytest.mark.slow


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


def test_the_ground_truth_is_never_taken_for_pseudo_labels(toy):
    assert "are the ground truth" in toy.cli("run", "--set", "label=1", status=1)


def test_an_incomplete_dataset_needs_subset_and_the_record_says_so(toy):
    (toy.data / "JPEGImages/b.jpg").unlink()
    assert "lacks 1 of the 2 files of val: b.jpg" in toy.cli("run", status=1)
    run = json.loads(toy.cli("run", "--subset", "--json"))
    assert (run["subset"], run["images"]["val"]) == (True, 1)
    assert "subset-toy" in toy.cli("status")


def test_doctor_lists_every_problem_at_once(toy):
    toy.api().apply("toy")
    assert "toy is ready" in toy.cli("doctor")
    (toy.data / "SegmentationClass/a.png").unlink()
    toy.pipeline["disk_gb"], toy.runtime = 10**9, "docker"
    toy.project.manifest()
    text = toy.cli("doctor", status=1, DOCKER_HOST=f"unix://{toy.folder}/none")
    assert "error: 4 problems:" in text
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


def test_the_final_network_can_be_scored_on_the_training_split(toy):
    toy.project.commit("toy", {"train": b"a\n"})
    toy.project.content["lists"]["toy"]["splits"]["train"] = "train"
    _, second, score = toy.project.content["stages"]["toy"]["steps"]
    second["run"] = second["run"].replace(":val", ":eval")
    second["outputs"]["masks"]["split"] = score["score"]["split"] = "eval"
    toy.project.manifest()
    assert json.loads(toy.cli("run", "--json"))["scores"]["images"] == 2
    run = json.loads(toy.cli("run", "--json", "--split", "train"))
    assert (run["scores"]["images"], run["steps"][0]["status"]) == (1, "cached")
