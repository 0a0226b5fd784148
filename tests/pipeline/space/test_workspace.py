"""A workspace that is cleaned, damaged, littered or moved."""

import json
import shutil
import warnings

import pytest

from hfpl_patch import UserError, WorkspaceWarning
from hfpl_patch.pipeline.space import cleaning
from hfpl_patch.report import gallery, groups
from tests.toy import SCRIPT, statuses

pytestmark = pytest.mark.slow

STRAYS = {
    "runs/._x.json": b"\0\5\26\7\0\2\0\0Mac OS X",
    "runs/notes.json": b"remember the milk",
    "runs/empty.json": b'{"version": 1}',
    "runs/list.json": b"[1]",
    "runs/future.json": b'{"version": 99}',
    "steps/first-000000000000/step.json": b'{"version": 1}',
    "steps/second-000000000000/running.json": b"{",
    "campaigns/old/campaign.json": b'{"version": 1, "name": "old"}',
}


def clean(toy):
    cleaning.survey(toy.api().workspace, unfinished_too=False).carry_out()


def test_clean_previews_and_keeps_results_and_resumable_runs(toy):
    toy.run()
    toy.run(seed=2, until="first")
    preview = toy.cli("clean")
    assert "This would free" in preview
    assert "final, masks" in preview.partition("STAYS")[2]
    assert "can go on from it" in preview.partition("STAYS")[2]
    assert len(list(toy.workspace.glob("steps/first-*/work/out"))) == 2
    toy.cli("clean", "--yes")
    assert len(list(toy.workspace.glob("steps/first-*/work/out"))) == 1
    run = toy.run()
    assert (statuses(run), run.output("final").read_text()) == (["cached"] * 3, "weights")
    with pytest.raises(UserError, match="has deleted the output 'labels'"):
        run.output("labels")
    assert statuses(toy.run(seed=2)) == ["cached", "done", "done"]
    toy.run(overrides={"guess": 2})
    assert "runs because a later step needs what `clean` deleted" in toy.notes


@pytest.mark.parametrize("name", ["pseudo-labels", "classifier"])
def test_clean_keeps_the_papers_products_but_not_the_scratch_beside_them(toy, name):
    toy.steps[0]["outputs"] = {name: toy.steps[0]["outputs"]["labels"]}
    toy.steps[1]["run"] = toy.steps[1]["run"].replace("input:labels", f"input:{name}")
    toy.project.commit("toy", {"go.py": SCRIPT + b"open('epoch-1.pth', 'w').write('scratch')"})
    kept = toy.run().output(name)
    (kept.parent / "mine.pth").write_text("not the step's")
    clean(toy)
    assert sorted(path.name for path in kept.iterdir()) == ["a.png", "b.png", "padding"]
    assert [path.name for path in kept.parent.glob("*.pth")] == ["mine.pth"]
    assert statuses(toy.run(overrides={"guess": 2})) == ["cached", "done", "done"]


def test_cleaned_initial_weights_do_not_make_finished_runs_repeat(toy):
    toy.project.content["weights"] = {"start": {"file": "start.json", "about": "a list", "source": "nowhere"}}
    toy.steps[0]["run"] += " {weights:start}"
    toy.project.manifest()
    (toy.folder / "start.json").write_text("[]" + " " * 10_000_000)
    toy.cli("weights", "add", "start", toy.folder / "start.json")
    toy.run()
    clean(toy)
    assert statuses(toy.run(seed=2)) == ["done"] * 4
    assert statuses(toy.run()) == ["cached"] * 4


def test_stray_files_are_named_and_block_nothing(toy):
    toy.run()
    for path, content in {**STRAYS, "steps/notes.txt": b"", "steps/first-000000000000/work/big": b"x"}.items():
        (toy.workspace / path).parent.mkdir(parents=True, exist_ok=True)
        (toy.workspace / path).write_bytes(content)
    commands = [["status"], ["report"], ["clean", "--yes"], ["run", "--seed", "2"], ["reproduce", "--seeds", "1"]]
    texts = [toy.cli(*command) for command in commands]
    assert "finished" in texts[0]
    assert texts[0].count(f"warning: {toy.workspace}/runs/notes.json is damaged") == 1
    for path in STRAYS:
        assert f"warning: {toy.workspace / path}" in "".join(texts)
        assert (toy.workspace / path).exists()
    assert (toy.workspace / "steps/first-000000000000/work/big").exists()


def test_a_truncated_step_record_is_restored_from_its_run(toy):
    file = toy.run().steps[0].folder / "step.json"
    whole = json.loads(file.read_text())
    file.write_text(file.read_text()[:100])
    with pytest.warns(WorkspaceWarning, match="has been restored"):
        assert statuses(toy.run()) == ["cached"] * 3
    assert json.loads(file.read_text()) == whole


def test_with_both_records_truncated_the_outputs_are_set_aside_and_made_again(toy):
    run = toy.run()
    for file in (run.record, run.steps[0].folder / "step.json"):
        file.write_text(file.read_text()[:100])
    with pytest.warns(WorkspaceWarning):
        assert statuses(toy.run()) == ["done"] * 3
    clean(toy)
    assert len(list(toy.workspace.glob("steps/first-*.damaged-*/work/out/*.png"))) == 2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert [found.name for found in toy.api().runs()] == [run.name]


def test_a_damaged_checkout_stops_only_its_own_runs(toy):
    toy.run()
    (toy.checkout / ".git/hfpl-patch.json").write_text('{"version": 1}')
    assert "finished" in toy.cli("status")
    with pytest.raises(UserError, match="aside and repeat the command"):
        toy.run()
    toy.checkout.rename(toy.folder / "aside")
    assert statuses(toy.run()) == ["cached"] * 3


@pytest.mark.parametrize("how", [shutil.move, shutil.copytree])
def test_a_moved_or_copied_workspace_keeps_its_gallery_and_its_paths(toy, how):
    toy.project.content["weights"] = {"start": {"file": "start.json", "about": "a list", "source": "nowhere"}}
    toy.steps[0]["run"] += " {weights:start}"
    toy.steps.insert(2, {"name": "score-cams", "score": {"of": "labels", "split": "train"}})
    (toy.workspace / "weights").mkdir(parents=True)
    (toy.workspace / "weights/start.json").write_text("[]")
    shutil.move(toy.data, toy.workspace / "datasets/voc")
    toy.data = None  # the downloaded copy, which moves along
    toy.run()
    old, toy.workspace = toy.workspace, toy.folder / "elsewhere"
    how(old, toy.workspace)

    def check():
        (run,) = toy.api().runs()
        paths = [path for step in run.steps for path in (step.folder, *step.outputs.values())]
        shown = run.step("score-final").shown
        for path in (*paths, shown.images, shown.masks, shown.predictions):
            assert path.resolve(strict=True).is_relative_to(toy.workspace)
        (group,) = groups.collect(toy.api().workspace, None)
        assert gallery.gallery(group)

    check()
    assert statuses(toy.run()) == ["cached"] * 5
    check()
