"""The Apptainer runtime on the real program, as a user without privileges, Docker or a network."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import psutil
import pytest

from hfpl_patch.runtimes import processes
from hfpl_patch.runtimes.apptainer import ApptainerRuntime
from hfpl_patch.runtimes.image import Image
from tests.support import cli
from tests.toy import until

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("apptainer")]
UID = 54321
PROBE = """
import json, os, shutil, sys
print(json.dumps({
    "user": os.getuid(), "shm": shutil.disk_usage("/dev/shm").total, "tmp": shutil.disk_usage("/tmp").total,
    "home": os.listdir(os.environ["HOME"]), "writable": [os.access(path, os.W_OK) for path in (".", sys.argv[1])],
    "variables": [os.environ.get(name) for name in ("GIVEN", "STRAY", "OMITTED")],
}))
sys.exit(7)
"""
RUN_PROBE = """
import os, sys
from pathlib import Path
from hfpl_patch.runtimes.apptainer import ApptainerRuntime
from hfpl_patch.runtimes.base import Job
from hfpl_patch.runtimes.image import Image
code, (images, step, data) = sys.argv[1], map(Path, sys.argv[2:])
given = {"GIVEN": '$(id) "a"'}
job = Job(["-c", code, str(data)], cwd=step, environment=given, writable=step, readable=[data], gpus=[])
sys.exit(ApptainerRuntime(Image(os.environ.get("HFPL_BASE_IMAGE")), images).run(job, sys.stdout.buffer.write))
"""


class User:
    """An ordinary user who owns the test's folder. After `log_in`, the tests' commands are theirs."""

    def __init__(self, folder, installation, monkeypatch):
        self.folder, self.installation, self.monkeypatch = folder, installation, monkeypatch
        self.home, self.workspace = folder / "home", folder / 'work, "späce"'
        self.images = self.workspace / "images"
        self.home.mkdir()
        self.images.mkdir(parents=True)

    def give_image(self):
        sif = (self.installation / Image(os.environ.get("HFPL_BASE_IMAGE")).archive_name).with_suffix(".sif")
        if not sif.exists():
            pytest.skip("the image is not converted: see .ci/apptainer")
        (self.images / sif.name).symlink_to(sif)

    def log_in(self):
        here = Path(__file__).resolve()
        folders = [self.folder, self.installation, here.parents[2], sys.base_prefix, sys.prefix]
        command = ["unshare", "--mount", "--net", here.with_name("as-user"), UID, self.home, *folders, "--"]
        python = self.folder / "python"
        python.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, [*command, sys.executable]))} "$@"\n')
        python.chmod(0o755)
        subprocess.run(["chown", "-hR", f"{UID}:{UID}", self.folder], check=True)
        self.monkeypatch.setattr(sys, "executable", str(python))
        self.monkeypatch.setenv("PATH", f"{self.installation}/bin:/usr/sbin:/usr/bin:/sbin:/bin")
        self.monkeypatch.setenv("DOCKER_HOST", f"unix://{self.folder}/none")

    def programs(self):
        """The names of all that the user has running."""
        facts = [process.info for process in psutil.process_iter(["name", "uids", "status"])]
        return {fact["name"] for fact in facts if fact["uids"].real == UID and fact["status"] != psutil.STATUS_ZOMBIE}


@pytest.fixture
def installation():
    folder = os.environ.get("HFPL_APPTAINER")
    if not folder or not Path(folder, "bin/apptainer").exists():
        pytest.skip("there is no Apptainer in HFPL_APPTAINER: see .ci/apptainer")
    if os.getuid() != 0 or not Path("/dev/fuse").exists():
        pytest.skip("it takes root to become another user, and FUSE for that user to mount an image")
    if subprocess.run(["setpriv", f"--reuid={UID}", "unshare", "--user", "true"], capture_output=True).returncode:
        pytest.skip("this machine gives ordinary users no namespaces")
    return Path(folder).resolve()


@pytest.fixture
def user(installation, tmp_path, monkeypatch):
    yield User(tmp_path, installation, monkeypatch)
    shutil.rmtree(tmp_path)


@pytest.fixture
def their_toy(toy, user):
    toy.runtime, toy.workspace = "apptainer", user.workspace
    return toy


@pytest.fixture
def tiny_image(engine, tmp_path, monkeypatch):
    """Takes the place of the image of 7 GB. Its `python`, which only its own PATH finds, greets and fails."""
    (tmp_path / "greeter").write_text("#!/bin/sh\necho greetings from the image\nexit 7\n")
    (tmp_path / "greeter").chmod(0o755)
    libraries = re.findall(r"/\S+", subprocess.run(["ldd", "/bin/sh"], capture_output=True, text=True).stdout)
    with tarfile.open(tmp_path / "root.tar", "w", dereference=True) as archive:
        archive.add(tmp_path / "greeter", "opt/hfpl/bin/python")
        for file in ("/bin/sh", "/etc/passwd", "/etc/group", *libraries):
            archive.add(file)
    monkeypatch.setenv("HFPL_BASE_IMAGE", str(tmp_path))
    image = Image(str(tmp_path), stack="paper")
    engine.api.import_image(str(tmp_path / "root.tar"), *image.tag.split(":"), changes=["ENV PATH=/opt/hfpl/bin"])
    yield image
    engine.images.remove(image.tag)


def test_an_exported_image_is_converted_once_and_leaves_no_copy(their_toy, user, engine, tiny_image):
    archive = tiny_image.export(engine, user.images)
    content = archive.read_bytes()
    archive.write_bytes(content[:5000])
    (user.images / "converting-killed").mkdir()
    user.log_in()
    assert "could not convert" in their_toy.cli("run", "--stack", "paper", status=1)
    assert not archive.with_suffix(".sif").exists()
    archive.write_bytes(content)
    assert "greetings from the image" in their_toy.cli("run", "--stack", "paper", status=1)
    archive.unlink()
    assert "greetings from the image" in their_toy.cli("run", "--stack", "paper", status=1)
    assert [path.name for path in user.images.glob("[!.]*")] == [archive.with_suffix(".sif").name]
    assert [path for path in user.home.rglob("*") if path.is_file() and path.stat().st_size] == []


def test_the_engines_image_is_converted_without_an_archive(their_toy, user, tiny_image, monkeypatch):
    monkeypatch.setenv("PATH", f"{user.installation}/bin:{os.environ['PATH']}")
    ApptainerRuntime(tiny_image, user.images).prepare([], print)  # as root, who may use the engine
    user.log_in()
    assert "greetings from the image" in their_toy.cli("run", "--stack", "paper", status=1)


def test_a_container_is_confined_and_starts_without_a_warning(user):
    user.give_image()
    step, data = user.workspace / "step", user.workspace / "data"
    for folder in (step, data, user.home / ".local"):
        folder.mkdir()
    user.log_in()
    result = subprocess.run(
        [sys.executable, "-c", RUN_PROBE, PROBE, user.images, step, data],
        env=os.environ | {"APPTAINERENV_STRAY": "1", "OMITTED": "1"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 7, result.stdout + result.stderr
    assert "WARNING" not in result.stdout
    facts = json.loads(result.stdout)
    assert (facts["user"], facts["home"], facts["writable"]) == (UID, [], [True, False])
    assert facts["variables"] == ['$(id) "a"', None, None]
    assert min(facts["shm"], facts["tmp"]) > 1e9


def test_after_kill_9_the_next_command_stops_the_step_and_the_run_resumes(their_toy, user):
    user.give_image()
    user.log_in()
    process = their_toy.start_until_stuck()
    process.kill()
    process.communicate()
    (folder,) = user.workspace.glob("steps/second-*")
    assert sorted(worker.name() for worker in processes.marked(folder)) == ["python", "sleep"]
    assert "squashfuse_ll" in user.programs()
    assert "stopped what was left of the interrupted step second" in their_toy.cli("status")
    assert user.programs() == set()
    their_toy.assert_resumes()


def test_an_interrupt_leaves_no_process(their_toy, user):
    user.give_image()
    user.log_in()
    process = their_toy.start_until_stuck()
    process.send_signal(signal.SIGTERM)
    process.communicate()
    assert (process.returncode, user.programs()) == (130, set())


def test_an_interrupt_while_the_container_starts_leaves_no_process(their_toy, user):
    user.give_image()
    their_toy.fault.write_text("hang")
    user.log_in()
    process = their_toy.start("run")
    until(lambda: "squashfuse_ll" in user.programs())
    process.send_signal(signal.SIGTERM)
    process.communicate()
    assert (process.returncode, user.programs()) == (130, set())


@pytest.mark.usefixtures("upstream")
@pytest.mark.thorough
def test_smoke_run(shared, user):
    user.give_image()
    shutil.copytree(shared / "data/voc-6", user.folder / "data", copy_function=shutil.copyfile)
    cli("apply", "mctformer", "--workspace", user.workspace)  # while there is a network
    user.log_in()
    arguments = ["run", "mctformer", "--smoke", "--data", user.folder / "data", "--runtime", "apptainer"]
    result = cli(*arguments, "--workspace", user.workspace, "--json")
    run = json.loads(result.stdout)
    assert {step["status"] for step in run["steps"]} == {"done"}
    assert run["steps"][-1]["name"] == "score-final"
    assert (run["environment"]["runtime"], run["scores"]["smoke"]) == ("apptainer", True)
    assert "hfpl step 0: ISL " in result.stderr
    assert user.programs() == set()


def test_a_shell_has_the_steps_inputs_read_only_and_takes_keys(their_toy, user):
    user.give_image()
    user.log_in()
    their_toy.cli("run")
    command = [sys.executable, "-m", "hfpl_patch", "shell", "latest", "second", "--manifest", their_toy.folder]
    keys = "./step.sh; ls out; touch inputs/labels/new; exit 7\n"
    result = subprocess.run([*command, "--workspace", user.workspace], input=keys, capture_output=True, text=True)
    assert (result.returncode, result.stdout.split()) == (7, ["a.png", "b.png"]), result.stderr
    assert "Read-only file system" in result.stderr
