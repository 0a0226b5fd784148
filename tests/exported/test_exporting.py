"""An export is exactly its run, or is refused."""

import os
import subprocess
import sys

import pytest

from hfpl_patch import Machine, Request, UserError
from hfpl_patch import Project as Api
from hfpl_patch.core import staging
from hfpl_patch.core.files import write_atomic
from hfpl_patch.pipeline.events import Note
from tests import own_photos
from tests.support import Project

SCRIPT = b"""
import sys, numpy as np
from PIL import Image
open("net.txt", "w").write(str(len(next(iter(np.load(sys.argv[2], allow_pickle=True).item().values())))))
for name in open(sys.argv[1]).read().split():
    Image.open(f"dataset/JPEGImages/{name}.jpg").convert("L").point(lambda value: value > 128).save(f"masks/{name}.png")
"""
OUTPUTS = {"classifier": {"kind": "file", "path": "net.txt"}, "pseudo-labels": {"kind": "masks", "path": "masks"}}
STEP = {"name": "train", "repository": "own", "outputs": OUTPUTS}
STEP["run"] = "{repo:step.py} {ids:train_aug} {labels:by-name} {data:images}"


@pytest.fixture
def own(tmp_path):
    project = Project(tmp_path)
    project.commit("own", {"step.py": SCRIPT})
    pipeline = {"dataset": "custom", "backbone": "x", "stages": ["own"], "laptop": True}
    project.content |= {
        "stages": {"own": {"steps": [STEP]}},
        "baselines": {"own": {"title": "Own", "pipelines": [pipeline]}},
    }
    own_photos.as_folders(tmp_path / "data")
    return Api(tmp_path / "w", project.manifest())


def run(project, on_event=lambda event: None):
    request, data = Request("own", "custom", losses="none"), project.workspace.root.parent / "data"
    return project.run(request, data=data, machine=Machine(check_disk=False), on_event=on_event)


def test_another_class_trains_again_with_a_notice_and_the_first_run_stays(own, tmp_path):
    first, events = run(own), []
    (tmp_path / "data/classes.txt").write_text("\n".join([*first.class_names, "rabbit"]), "utf-8")
    second = run(own, events.append)
    assert [one.output("classifier").read_text() for one in (first, second)] == ["3", "4"]
    assert any("The classes have changed" in event.text for event in events if isinstance(event, Note))
    (tmp_path / "data/classes.txt").unlink()
    again = run(own)
    assert (again.name, again.steps[0].status, len(own.runs())) == (first.name, "cached", 2)


def test_lost_pseudo_labels_are_refused_until_the_run_has_made_them_again(own, tmp_path):
    next(run(own).output("pseudo-labels").glob("*.png")).unlink()
    with pytest.raises(UserError, match="only 5 of the 6 pseudo-labels"):
        own.export("latest", tmp_path / "model")
    assert not (tmp_path / "model").exists()
    assert len(list(own.export(run(own), tmp_path / "model").glob("pseudo-labels/*/*.png"))) == 7


def test_it_goes_into_a_link_or_a_mount_point_and_removes_what_a_killed_export_has_left(own, tmp_path):
    (tmp_path / "volume/lost+found").mkdir(parents=True)
    (tmp_path / "link").symlink_to("volume")
    killed = "with staging.staged(Path(sys.argv[1])) as folder: (folder / 'part').touch(); os._exit(9)"
    script = f"import os, sys\nfrom pathlib import Path\nfrom hfpl_patch.core import staging\n{killed}"
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "volume"]).returncode == 9
    own.export(run(own), tmp_path / "link")
    names = os.listdir(tmp_path / "volume")
    assert ("model.json" in names, [name for name in names if name.startswith(".")]) == (True, [])


def test_a_folder_that_is_being_filled_is_not_taken_for_stale(tmp_path):
    with staging.staged(tmp_path) as first, staging.staged(tmp_path) as second:
        assert [first.is_dir(), second.is_dir()] == [True, True]
    assert os.listdir(tmp_path) == []


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_a_full_disk_is_reported_with_the_path(tmp_path, monkeypatch):
    monkeypatch.setattr("pathlib.Path.write_bytes", lambda _, data: os.write(os.open("/dev/full", os.O_WRONLY), data))
    with pytest.raises(OSError, match=r"No space left.*classes\.txt"):
        write_atomic(tmp_path / "classes.txt", b"cat")
