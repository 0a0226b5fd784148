import json
import os
import socket
import subprocess
import sys
import time

import psutil
import pytest

from hfpl_patch.errors import UserError
from hfpl_patch.runtimes.base import Job
from hfpl_patch.runtimes.containers import DockerRuntime
from hfpl_patch.runtimes.image import Image
from hfpl_patch.runtimes.local import LocalRuntime
from hfpl_patch.runtimes.nvidia import visible_gpus
from tests.support import cli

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
