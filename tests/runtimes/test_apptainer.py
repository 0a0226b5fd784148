"""The Apptainer runtime, against a stand-in that takes only documented options. Apptainer itself is not run."""

import json
import os
import sys
import tarfile

import pytest

from hfpl_patch.runtimes.image import Image

STAND_IN = """
import argparse, csv, json, os, sys
if sys.argv[1] == "build":
    target, source = sys.argv[2:]
    agent, _, name = source.partition(":")
    assert agent == "docker-daemon" or os.path.isfile(name)
    open(target, "x").write(source)
    sys.exit(os.environ.get("BUILD_FAILS"))
parser = argparse.ArgumentParser(allow_abbrev=False)
for flag in ("--containall", "--no-eval", "--nv"):
    parser.add_argument(flag, action="store_true")
for option in ("--workdir", "--pwd", "--mount"):
    parser.add_argument(option, action="append")
parser.add_argument("image")
parser.add_argument("command", nargs=argparse.REMAINDER)
given = parser.parse_args(sys.argv[2:])
assert (sys.argv[1], given.command[0], given.containall, given.no_eval) == ("exec", "python", True, True)
assert os.path.isfile(given.image)
os.chdir(*given.pwd)
json.dump({"nv": given.nv, "mounts": list(csv.reader(given.mount))}, open("call.json", "w"))
inside = {k.removeprefix("APPTAINERENV_"): v for k, v in os.environ.items() if k.startswith("APPTAINERENV_")}
assert "HOME" not in inside and "STRAY" not in inside
os.execve(sys.executable, [sys.executable, *given.command[1:]], inside)
"""


@pytest.fixture
def cluster(toy, monkeypatch):
    """A machine with the stand-in, and without Docker."""
    program = toy.folder / "bin" / "apptainer"
    program.parent.mkdir()
    program.write_text(f"#!{sys.executable}\n{STAND_IN}")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{program.parent}:{os.environ['PATH']}")
    monkeypatch.setenv("DOCKER_HOST", f"unix://{toy.folder}/none")
    monkeypatch.setenv("APPTAINERENV_STRAY", "1")
    monkeypatch.delenv("HFPL_BASE_IMAGE", raising=False)
    toy.runtime, toy.workspace = "apptainer", toy.folder / 'work, "space"'
    return toy


def test_an_exported_image_is_converted_once_and_the_record_names_its_stack(cluster):
    archive = cluster.workspace / "images" / Image(stack="paper").archive_name
    assert f"--stack paper`, and copy the file to {archive}" in cluster.cli("run", "--stack", "paper", status=1)
    archive.parent.mkdir()
    archive.touch()
    assert "could not convert" in cluster.cli("run", "--stack", "paper", status=1, BUILD_FAILS="no space")
    assert not archive.with_suffix(".sif").exists()
    run = json.loads(cluster.cli("run", "--stack", "paper", "--json"))
    assert run["environment"] == {"runtime": "apptainer", "stack": "paper", "image": Image(stack="paper").tag}
    assert run["scores"]["J"] == 100
    folder = run["steps"][0]["folder"]
    call = json.loads((cluster.workspace / folder / "work/call.json").read_text())
    assert not call["nv"]
    assert [mount[1] for mount in call["mounts"] if "ro" not in mount] == [f"src={folder}", "src=/dev/shm"]
    assert ["type=bind", *(f"{end}={cluster.data}/JPEGImages" for end in ("src", "dst")), "ro"] in call["mounts"]
    archive.unlink()
    assert cluster.statuses("--stack", "paper") == ["cached"] * 3


def test_without_apptainer(toy, monkeypatch):
    from hfpl_patch.errors import UserError
    from hfpl_patch.runtimes.apptainer import ApptainerRuntime

    monkeypatch.setenv("PATH", str(toy.folder))
    with pytest.raises(UserError, match="load its module"):
        ApptainerRuntime(Image(), toy.folder).is_ready([])


def test_export_writes_what_docker_save_does(engine, tmp_path):
    """With a tiny image under the tag: the real one takes 7 GB."""
    image = Image(str(tmp_path))
    with tarfile.open(tmp_path / "root.tar", "w") as archive:
        archive.add(__file__, "file")
    engine.api.import_image(str(tmp_path / "root.tar"), *image.tag.split(":"))
    try:
        with tarfile.open(image.export(engine, tmp_path / "out")) as archive:
            assert json.load(archive.extractfile("manifest.json"))[0]["RepoTags"] == [image.tag]
    finally:
        engine.images.remove(image.tag)
