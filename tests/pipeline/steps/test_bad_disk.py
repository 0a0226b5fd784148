"""A disk that is full for a while, and reads that fail once."""

import errno
import json
import subprocess
from unittest import mock

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from hfpl_patch import UserError
from hfpl_patch.pipeline.following.curves import Curves
from hfpl_patch.pipeline.steps import verify
from tests import photos
from tests.toy import statuses

# Fills the disk, and goes on for a while with its curve and its log, as a training would.
FILLING = b"""
import json, os, sys, time
curve = open(os.environ["HFPL_CURVE"], "a")
curve.writelines(json.dumps({"step": step, "total": 1.0}) + "\\n" for step in range(3000))
open("final", "w").write("weights")
curve.flush()
with open("big", "wb", buffering=0) as big:
    try:
        while True:
            big.write(bytes(4096))
    except OSError:
        print("full " * 5000, flush=True)
        time.sleep(3)
if sys.argv[1] == "briefly":
    os.remove("big")
"""


@pytest.fixture
def small_disk(toy):
    toy.workspace.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=20m", "tmpfs", toy.workspace]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this user cannot mount a small file system")
    toy.project.commit("toy", {"fill.py": FILLING})
    yield toy
    subprocess.run(["umount", "--lazy", toy.workspace], check=True)


def fill(toy, how_long):
    outputs = {"final": {"kind": "file", "path": "final"}}
    toy.steps[:] = [{"name": "train", "repository": "toy", "run": f"{{repo:fill.py}} {how_long}", "outputs": outputs}]
    toy.project.manifest()


@pytest.mark.slow
def test_a_disk_that_is_briefly_full_neither_stops_nor_hangs_a_step(small_disk):
    fill(small_disk, "briefly")
    process = small_disk.start("run", "--json")
    assert json.loads(process.communicate(timeout=120)[0])["steps"][0]["status"] == "done"


@pytest.mark.slow
def test_a_training_that_had_no_room_for_its_record_is_not_repeated(small_disk):
    fill(small_disk, "lastingly")
    assert "No space left" in small_disk.cli("run", status=1)
    small_disk.cli("clean", "--yes")
    (big,) = small_disk.workspace.glob("steps/train-*/work/big")
    big.unlink()
    assert small_disk.run().output("final").read_text() == "weights"
    assert "its script had ended, so its outputs are only checked" in small_disk.notes


def test_curves_are_written_whole_once_there_is_room(tmp_path):
    curves = Curves(tmp_path)
    curves.add([{"step": 1, "total": 3.0}])
    with mock.patch.object(curves.writer, "flush", side_effect=OSError(errno.ENOSPC, "full")):
        curves.add([{"step": 2, "total": 2.0}])
    curves.add([])
    assert [point.value for point in EventAccumulator(str(tmp_path)).Reload().Scalars("loss/total")] == [3, 2]


def test_each_file_of_a_photo_is_read_once_however_often_its_step_is_stopped(toy, monkeypatch):
    photos.make_maps_then_masks(toy, 6)
    read, check = [], verify.check_file

    def check_two_and_fail(output, file, dataset):
        read.append(file.stem)
        if len(read) % 3 == 0:
            raise UserError(f"cannot read {file}") from OSError(errno.EIO, "Input/output error")
        check(output, file, dataset)

    monkeypatch.setattr(verify, "check_file", check_two_and_fail)
    for _ in range(2):
        with pytest.raises(UserError, match="cannot read"):
            toy.run(until="make-cams")
    run = toy.run(until="make-cams")
    assert (statuses(run), read) == (["done"], ["p0", "p1", "p2", "p2", "p3", "p4", "p4", "p5"])
    assert (run.steps[0].folder / "log.txt").read_text().count("made") == 6


def test_a_report_overwrites_only_a_report(toy):
    toy.api().report(toy.folder / "report")
    toy.api().report(toy.folder / "report")
    (toy.folder / "tables.tex").write_text("my paper's")
    with pytest.raises(UserError, match=r"tables\.tex is not a file that hfpl-patch wrote"):
        toy.api().report(toy.folder)
    assert (toy.folder / "tables.tex").read_text() == "my paper's"
