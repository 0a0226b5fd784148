import contextlib
import dataclasses
import hashlib
import json
import os
import socket
import subprocess
import sys
import tarfile
import time
import uuid
from types import SimpleNamespace

import psutil
import pytest

import docker
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.runtimes.base import Job, select_gpus
from hfpl_patch.runtimes.containers import DockerRuntime
from hfpl_patch.runtimes.engine import connect, data_folder, explained
from hfpl_patch.runtimes.image import Image
from hfpl_patch.runtimes.local import LocalRuntime
from hfpl_patch.runtimes.nvidia import visible_gpus
from tests import nvidia_smi
from tests.support import cli
from tests.toy import SCRIPT, statuses

PROBE = """
import json, os, shutil, socket, sys
open("written", "w").close()
print(json.dumps({
    "user": os.getuid(), "data_writable": os.access(sys.argv[1], os.W_OK),
    "networks": [name for _, name in socket.if_nameindex()], "shm": shutil.disk_usage("/dev/shm").total,
}))
sys.exit(7)
"""


def job(folder, code, gpus=()):
    for name in ("step", "da ta"):
        (folder / name).mkdir()
    return Job(
        ["-uc", code, str(folder / "da ta")], folder / "step", {}, folder / "step", [folder / "da ta"], list(gpus)
    )


def containers(engine, folder):
    return engine.containers.list(all=True, filters={"label": f"hfpl-patch.step={folder / 'step'}"})


def test_a_container_is_confined(engine, image, tmp_path, monkeypatch):
    probe, output, user = job(tmp_path, PROBE), [], os.getuid() or 1234
    for name in ("step", "da ta"):
        (tmp_path / name).chmod(0o777)
    monkeypatch.setattr(os, "getuid", lambda: user)
    assert DockerRuntime(image).run(probe, output.append) == 7
    facts = json.loads(b"".join(output))
    assert facts["user"] == (tmp_path / "step/written").stat().st_uid == user
    assert not facts["data_writable"]
    assert not any(name.startswith("eth") for name in facts["networks"])
    assert facts["shm"] >= 8 << 30
    assert containers(engine, tmp_path) == []


def test_an_interrupt_removes_the_container(engine, image, tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        DockerRuntime(image).run(job(tmp_path, "import time; print(1); time.sleep(60)"), interrupt)
    assert containers(engine, tmp_path) == []


def test_a_local_step_leaves_no_worker(tmp_path):
    output = []
    code = "import subprocess; print(subprocess.Popen(['sleep', '60']).pid)"
    assert LocalRuntime().run(job(tmp_path, code), output.append) == 0
    worker = int(b"".join(output))

    def alive():
        try:
            return psutil.Process(worker).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(100):
        time.sleep(0.05 * alive())
    assert not alive()


@pytest.mark.skipif(bool(visible_gpus()), reason="this machine has a GPU")
def test_no_toolkit_has_its_own_message(engine, image, tmp_path):
    with pytest.raises(UserError, match="NVIDIA Container Toolkit"):
        DockerRuntime(image).run(job(tmp_path, "pass", ["0"]), print)
    assert containers(engine, tmp_path) == []


def test_no_daemon_has_its_own_message(tmp_path):
    result = cli("image", "build", status=1, DOCKER_HOST=f"unix://{tmp_path}/none")
    assert result.stderr.startswith("error: no Docker engine is running")


def test_no_permission_has_its_own_message(tmp_path):
    # Root may open any socket, so a child gives that up after its imports.
    code = "import os, docker.transport; from hfpl_patch.runtimes.engine import connect\n"
    code += "import encodings.idna, netrc; os.geteuid() or os.seteuid(65534); connect()"
    with socket.socket(socket.AF_UNIX) as server:
        server.bind(str(tmp_path / "s"))
        (tmp_path / "s").chmod(0)
        environment = os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/s"}
        result = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert "no permission to use the Docker engine" in result.stderr


def test_the_tag_follows_the_content():
    assert Image().tag == Image().tag != Image("other").tag


def test_docker_29s_words_for_no_toolkit_are_known():
    refusal = docker.errors.APIError("500", explanation="failed to discover GPU vendor from CDI: no known GPU vendor")
    with pytest.raises(UserError, match="NVIDIA Container Toolkit"), explained():
        raise refusal


def test_podman_is_refused_gpus_only(engine, image, tmp_path, monkeypatch):
    monkeypatch.setattr(docker.DockerClient, "version", lambda _: {"Components": [{"Name": "Podman Engine"}]})
    on_cpu = job(tmp_path, "pass")
    assert DockerRuntime(image).run(on_cpu, print) == 0
    with pytest.raises(UserError, match="Podman, which ignores"):
        DockerRuntime(image).run(dataclasses.replace(on_cpu, gpus=["0"]), print)


def test_the_current_context_is_followed(engine, tmp_path, monkeypatch):
    host = os.environ.get("DOCKER_HOST", "")
    if not host.startswith("unix://"):
        pytest.skip("DOCKER_HOST names no socket")
    meta = tmp_path / "contexts/meta" / hashlib.sha256(b"mine").hexdigest()
    meta.mkdir(parents=True)
    endpoints = {"docker": {"Host": host, "SkipTLSVerify": False}}
    (meta / "meta.json").write_text(json.dumps({"Name": "mine", "Metadata": {}, "Endpoints": endpoints}))
    (tmp_path / "config.json").write_text(json.dumps({"currentContext": "mine"}))
    monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
    monkeypatch.delenv("DOCKER_HOST")
    monkeypatch.delenv("DOCKER_CONTEXT", raising=False)
    assert connect().info()["ID"] == engine.info()["ID"]


def settings_of(runtime, job):
    """What the engine records of the job's container, which is never started."""
    container = runtime._create(job)
    container.remove()
    return container.attrs


def test_docker_gets_a_jobs_gpus_by_uuid(engine, image, tmp_path, monkeypatch):
    """The job's GPU 0 is the machine's GPU 5."""
    path = nvidia_smi.install(tmp_path / "bin", {**nvidia_smi.A100, "uuid": "GPU-fifth"})
    for name, value in {"PATH": path, "SLURM_JOB_ID": "7", "CUDA_VISIBLE_DEVICES": "0"}.items():
        monkeypatch.setenv(name, value)
    runtime = DockerRuntime(image)
    step = job(tmp_path, "pass", select_gpus("auto", runtime))
    assert settings_of(runtime, step)["HostConfig"]["DeviceRequests"][0]["DeviceIDs"] == ["GPU-fifth"]
    assert "CUDA_VISIBLE_DEVICES=GPU-fifth" in settings_of(runtime, step)["Config"]["Env"]  # for WSL 2
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UserError, match="might take another job's"):
        runtime.run(step, print)
    monkeypatch.delenv("SLURM_JOB_ID")
    assert settings_of(runtime, step)["HostConfig"]["DeviceRequests"][0]["DeviceIDs"] == ["0"]
    assert not any(entry.startswith("CUDA_VISIBLE") for entry in settings_of(runtime, step)["Config"]["Env"])


def test_docker_gets_a_mig_instance_and_not_its_parent(engine, image, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", nvidia_smi.install(tmp_path / "bin", {**nvidia_smi.A100, "mig": {"MIG-aa": "3g.20gb"}}))
    settings = settings_of(DockerRuntime(image), job(tmp_path, "pass", ["0"]))
    assert settings["HostConfig"]["DeviceRequests"][0]["DeviceIDs"] == ["MIG-aa"]


def test_a_build_is_refused_before_it_starts_if_the_engines_disk_is_too_small(engine, tmp_path, monkeypatch):
    if data_folder(engine) is None:
        pytest.skip("the engine's disk cannot be seen from here")
    monkeypatch.setattr("hfpl_patch.runtimes.image.BUILD_GB", 10**9)
    machine, workspace = Machine(runtime="docker", base_image="never-built"), Workspace(tmp_path)
    with pytest.raises(UserError, match=r"GB free; building the image takes.*--no-check-disk"):
        machine.open_runtime(workspace).prepare([], print)
    assert not dataclasses.replace(machine, check_disk=False).open_runtime(workspace).is_ready([])
    monkeypatch.setattr(socket, "gethostname", lambda: "not-the-engines")
    assert not machine.open_runtime(workspace).is_ready([])


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({"DriverStatus": [["Backing Filesystem", "extfs"]]}, "docker"),
        ({"DriverStatus": [["driver-type", "io.containerd.snapshotter.v1"]]}, "containerd"),
        (
            {"DriverStatus": [["driver-type", "io.containerd.snapshotter.v1"]], "Containerd": {"Address": "/own.sock"}},
            "docker",
        ),
    ],
)
def test_the_free_disk_is_that_of_the_store_which_holds_the_images(tmp_path, monkeypatch, facts, expected):
    for name in ("docker", "containerd"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr("hfpl_patch.runtimes.engine.CONTAINERD_FOLDER", str(tmp_path / "containerd"))
    info = {"Name": socket.gethostname(), "DockerRootDir": str(tmp_path / "docker"), **facts}
    assert data_folder(SimpleNamespace(info=lambda: info)) == str(tmp_path / expected)


def test_variables_reach_the_steps_are_recorded_and_repeat_nothing(anywhere):
    anywhere.project.commit("toy", {"go.py": b"import os; print('debug:', os.environ['NCCL_DEBUG'])\n" + SCRIPT})
    anywhere.project.manifest()
    assert "debug: a=b $HOME" in anywhere.cli("run", "--env", "NCCL_DEBUG=a=b $HOME")
    run = anywhere.run()
    assert (statuses(run), run.step("first").env) == (["cached"] * 3, {"NCCL_DEBUG": "a=b $HOME"})


@pytest.mark.parametrize(
    ("name", "message"), [("CUDA_VISIBLE_DEVICES", "Use --gpus"), ("HFPL_SEED", "--seed"), ("A B", "is not the name")]
)
def test_our_own_variables_are_refused(name, message):
    with pytest.raises(UserError, match=message):
        Machine(env={name: "1"})


def test_a_container_without_gpus_is_shown_none(engine, image, tmp_path):
    variables = settings_of(DockerRuntime(image), job(tmp_path, "pass"))["Config"]["Env"]
    assert {"NVIDIA_VISIBLE_DEVICES=void", "CUDA_VISIBLE_DEVICES="} <= set(variables)


def test_the_wheelhouse_of_another_stack_is_refused(tmp_path):
    (tmp_path / "torch-2.14.1-cp311-cp311-manylinux_2_28_x86_64.whl").touch()
    with pytest.raises(UserError, match=r"lacks torch 2\.9\.1.*wheelhouse --stack cuda12"):
        Image(wheelhouse=tmp_path, stack="cuda12").build(None, print)


@pytest.mark.parametrize("succeeds", [True, False])
def test_a_build_leaves_only_its_image(engine, tmp_path, monkeypatch, succeeds):
    """A small recipe with the real one's two stages, on a base that has no tag to protect it."""
    (tmp_path / "Dockerfile").write_text(
        "ARG BASE_IMAGE\nFROM ${BASE_IMAGE} AS build\nCOPY . /build/\nENV STAGE=first\n"
        f"FROM ${{BASE_IMAGE}}\nCOPY --from=build /{'build' if succeeds else 'absent'} /opt\nENV STAGE=last\n"
    )
    for name in ("collect-wheels.sh", "modern.txt"):
        (tmp_path / name).write_text(uuid.uuid4().hex)
    monkeypatch.setattr("hfpl_patch.runtimes.image.SOURCES", tmp_path)
    with tarfile.open(tmp_path / "base.tar", "w") as archive:
        archive.add(tmp_path / "modern.txt", "file")
    base = json.loads(engine.api.import_image(str(tmp_path / "base.tar")).splitlines()[-1])["status"]
    built = Image(base)

    def descendants(parent):
        children = [entry["Id"] for entry in engine.api.images(all=True) if entry["ParentId"] == parent]
        return {*children, *(image for child in children for image in descendants(child))}

    try:
        if succeeds:
            built.build(engine, print)
            assert descendants(base) == {entry["Id"] for entry in engine.api.history(built.tag)} - {base}
        else:
            with pytest.raises(UserError, match="failed"):
                built.build(engine, print)
            assert descendants(base) == set()
        assert engine.images.get(base).id == base
    finally:
        with contextlib.suppress(docker.errors.ImageNotFound):
            engine.images.remove(built.tag if succeeds else base)  # with the parents that have no tag
