"""Steps that work photo by photo: in shards, and after a kill."""

import re
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hfpl_patch import Project, Request, UserError
from hfpl_patch.datasets.dataset import Dataset
from hfpl_patch.manifest.model import Output
from hfpl_patch.pipeline.steps import shards
from hfpl_patch.pipeline.steps.verify import check_file
from tests import photos
from tests.support import snapshot
from tests.toy import statuses

MAKE_CAMS = Project().plan(Request("seam")).steps[2]


def made(step, log="log.txt"):
    return re.findall(r"made (\w+) on (.*)", (step.folder / log).read_text())


def test_the_number_of_shards_changes_neither_the_outputs_nor_the_identity(anywhere):
    photos.make_maps_then_masks(anywhere, 7)
    whole = anywhere.run({"shards": 1})
    assert statuses(anywhere.run({"shards": 3})) == ["cached"] * 4
    anywhere.workspace = anywhere.folder / "other"
    split = anywhere.run({"shards": 3})
    assert split.steps[0].folder.name == whole.steps[0].folder.name
    for name in ("cams", "pseudo-labels"):
        assert snapshot(split.output(name)) == snapshot(whole.output(name))
    assert sorted(path.name for path in split.steps[0].folder.iterdir()) == ["log.txt", "step.json", "work"]


def test_each_gpu_gets_a_shard_even_if_the_script_can_use_only_one(toy, monkeypatch):
    monkeypatch.setattr("hfpl_patch.pipeline.checks.preflight.check_gpus", lambda *_: None)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    photos.make_maps_then_masks(toy, 16)
    toy.steps[0]["max_gpus"] = 1
    (step,) = toy.run({"gpus": "0,1"}, until="make-cams").steps
    assert (sorted(gpu for _, gpu in made(step)), step.gpus) == (["0"] * 8 + ["1"] * 8, 2)


@pytest.mark.parametrize("count", ["1", "2"])
@pytest.mark.slow
def test_after_kill_9_every_whole_file_is_kept(toy, count):
    photos.make_maps_then_masks(toy, 10)
    toy.fault.write_text("cams 3")
    process = toy.start("run", "--shards", count)
    hanging = (line for line in process.stderr if "hanging" in line)
    assert all(next(hanging) for _ in range(int(count)))
    process.kill()
    process.communicate()
    toy.fault.unlink()
    assert "it was interrupted, and can go on" in toy.cli("clean")
    run = toy.run()
    assert f"keeps the files of {3 * int(count)} of its 10 photos" in toy.notes
    assert len(made(run.steps[0])) == 10 - 3 * int(count)
    assert len(made(run.steps[0], "log-1.txt")) == 4 * int(count)
    toy.workspace = toy.folder / "undisturbed"
    assert snapshot(run.output("cams")) == snapshot(toy.run().output("cams"))


def test_a_shard_that_fails_stops_the_others(toy):
    photos.make_maps_then_masks(toy, 4)
    toy.steps[0]["run"] = (
        "-c \"import sys, time; 'p0' in open(sys.argv[1]).read() or time.sleep(600); 1 / 0\" {ids:train_aug}"
    )
    with pytest.raises(UserError, match=r"(?s)exit status 1.*ZeroDivisionError"):
        toy.run({"shards": 2})
    toy.assert_no_workers()


def test_a_step_without_a_list_of_its_photos_cannot_have_shards(toy):
    toy.steps[1]["shard"] = True
    with pytest.raises(UserError, match="'shard' needs outputs with a file for each photo"):
        toy.api()


@given(st.integers(1, 5000), st.integers(0, 9), st.none() | st.integers(1, 40))
def test_every_photo_is_in_exactly_one_shard(tmp_path_factory, count, gpus, asked):
    names = [str(number) for number in range(count)]
    dataset = Dataset(("background",), None, None, splits={"train_aug": names}, labels={})
    lanes = shards.lanes(MAKE_CAMS, photos=count, gpus=list(map(str, range(gpus))), asked=asked)
    parts = [
        s.dataset.splits["train_aug"]
        for s in shards.divide(MAKE_CAMS, tmp_path_factory.getbasetemp(), dataset, names, len(lanes))
    ]
    assert sorted(name for part in parts for name in part) == sorted(names)
    assert all(0 < len(part) <= shards.MOST_PHOTOS for part in parts)
    assert all(bool(lane) == bool(gpus) for lane in lanes)


@pytest.mark.parametrize("content", [np.ones((3, 50)), np.array({"cam": np.ones(99)})])
def test_an_array_that_was_cut_short_is_not_kept(tmp_path, content):
    file, output = tmp_path / "a.npy", Output(kind="arrays", path="out")
    np.save(file, content)
    check_file(output, file, dataset=None)
    for length in (file.stat().st_size - 1, 140, 3):
        file.write_bytes(file.read_bytes()[:length])
        with pytest.raises(UserError, match="not a whole numpy file"):
            check_file(output, file, dataset=None)


@given(st.integers(1, 512))
def test_the_jobs_of_a_campaign_start_no_more_shards_than_the_cores_carry(cores):
    jobs = max(cores // 8, 1)
    with mock.patch.object(shards, "usable_cores", return_value=cores):
        assert len(shards.lanes(MAKE_CAMS, photos=10582, gpus=[], asked=None)) == jobs
        assert len(shards.lanes(MAKE_CAMS, photos=10582, gpus=[], asked=None, jobs_at_once=jobs)) == 1


def test_a_campaign_tells_its_steps_with_how_many_they_share_the_cores(toy):
    code = "import os; print(os.environ['HFPL_SHARDS'], file=open('sharers', 'w'))"
    toy.steps[:] = [{"name": "say", "repository": "toy", "run": f'-c "{code}" {{guess}}'}]
    toy.steps[0]["outputs"] = {"final": {"kind": "file", "path": "sharers"}}
    toy.project.manifest()
    toy.cli("reproduce", "--jobs", "3", "--seeds", "1")
    assert {run.output("final").read_text() for run in toy.api().runs()} == {"3\n"}
