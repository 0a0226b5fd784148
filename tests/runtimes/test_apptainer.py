"""What the Apptainer runtime does before it needs Apptainer, and what needs a GPU. See test_apptainer_real.py."""

import json
import os
import tarfile

import pytest

from hfpl_patch.core.errors import UserError
from hfpl_patch.runtimes.apptainer import ApptainerRuntime
from hfpl_patch.runtimes.base import Job
from hfpl_patch.runtimes.image import Image


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """A machine without Docker, whose `apptainer` prints its arguments and the GPUs that it is to show."""
    program = tmp_path / "bin" / "apptainer"
    program.parent.mkdir()
    program.write_text('#!/bin/sh\necho "$@" "gpus=$APPTAINERENV_CUDA_VISIBLE_DEVICES"\n')
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{program.parent}:{os.environ['PATH']}")
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none")
    monkeypatch.delenv("HFPL_BASE_IMAGE", raising=False)


@pytest.mark.usefixtures("stand_in")
def test_without_docker_it_says_which_file_to_bring(toy):
    toy.runtime = "apptainer"
    archive = toy.workspace / "images" / Image(stack="paper").archive_name
    assert f"--stack paper`, and copy the file to {archive}" in toy.cli("run", "--stack", "paper", status=1)


@pytest.mark.usefixtures("stand_in")
@pytest.mark.parametrize("gpus", [[], ["GPU-aa", "GPU-bb"]])
def test_only_a_step_with_gpus_gets_the_driver(tmp_path, gpus):
    output = []
    job = Job(arguments=[], cwd=tmp_path, environment={}, writable=tmp_path, readable=[], gpus=gpus)
    ApptainerRuntime(Image(), tmp_path).run(job, output.append)
    words = b"".join(output).decode().split()
    assert ("--nv" in words) == bool(gpus)
    assert words[-1] == f"gpus={','.join(gpus)}"


def test_without_apptainer(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UserError, match="load its module"):
        ApptainerRuntime(Image(), tmp_path).is_ready([])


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
