"""Which changes to a checkout repeat finished steps, and what the user is told first."""

import json

import pytest

from hfpl_patch.pipeline.events import Note, StepStarted
from hfpl_patch.upstream.checkout import Checkout
from hfpl_patch.upstream.refresh import refresh
from hfpl_patch.upstream.usage import Mentions, used_files
from tests.toy import SCRIPT, statuses

pytestmark = pytest.mark.slow


def prepend(file, text):
    file.write_text(text + file.read_text())


def test_files_that_no_step_uses_rerun_nothing(toy):
    name = toy.run().name
    for path in ("notes.py", "test.py", "._go.py", "plots/draw.py", "todo.txt"):
        (toy.checkout / path).parent.mkdir(exist_ok=True)
        (toy.checkout / path).write_text("import go\n")
    run = toy.run()
    assert (statuses(run), run.name, toy.notes) == (["cached"] * 3, name, [])


def test_an_edit_is_named_with_its_hours_before_the_first_step_and_can_be_undone(toy):
    for step in toy.run().steps:
        file = step.folder / "step.json"
        file.write_text(json.dumps(json.loads(file.read_text()) | {"seconds": 4 * 3600}))
    original = (toy.checkout / "go.py").read_bytes()
    prepend(toy.checkout / "go.py", "# mine\n")
    assert "go.py changed" in toy.cli("doctor")
    assert statuses(toy.run()) == ["done"] * 3
    first = next(event for event in toy.events if isinstance(event, Note | StepStarted))
    assert first.text.startswith("In toy, go.py changed. That repeats finished steps which took 12.00 hours: first, ")
    assert "runs because go.py changed" in toy.notes
    (toy.checkout / "go.py").write_bytes(original)
    assert (statuses(toy.run()), toy.notes) == (["cached"] * 3, [])


def test_a_new_file_counts_for_the_steps_that_name_it(toy):
    toy.steps[1]["run"] += " {repo:mine.yaml}"
    toy.api().apply("toy")
    (toy.checkout / "mine.yaml").write_text("rate: 1")
    toy.run()
    (toy.checkout / "mine.yaml").write_text("rate: 2")
    assert statuses(toy.run()) == ["cached", "done", "done"]
    assert "mine.yaml changed" in toy.notes[0]


def test_turning_an_edit_into_a_patch_reruns_nothing(toy):
    toy.api().apply("toy")
    prepend(toy.checkout / "go.py", "mine = 1\n")
    toy.run()
    project = toy.api()
    refresh(project.manifest, [Checkout(project.manifest, project.workspace, "toy")])
    assert (toy.folder / "patches/toy/losses.patch").exists()
    assert toy.statuses() == ["cached"] * 3


def test_an_edit_to_the_repository_that_checks_the_weights_spares_the_training_in_another(toy):
    toy.project.commit("other", {"network.py": b""})
    entry = {"file": "start.json", "about": "a list", "source": "nowhere", "repository": "other"}
    toy.project.content["weights"] = {"start": entry}
    toy.steps[0]["run"] += " {weights:start}"
    toy.steps.insert(2, {**toy.steps[0], "name": "third", "repository": "other"})
    toy.steps[2]["run"] = "-c \"open('x', 'w').write('x')\""
    toy.steps[2]["outputs"] = {"x": {"kind": "file", "path": "x"}}
    (toy.workspace / "weights").mkdir(parents=True)
    (toy.workspace / "weights/start.json").write_text("[]")
    toy.run()
    (toy.workspace / "repos/other/network.py").write_text("mine = 1\n")
    assert statuses(toy.run()) == ["done", "cached", "cached", "done", "cached"]
    assert "hours: third." in toy.notes[0]


@pytest.mark.parametrize(
    ("script", "command", "used"),
    [
        ("import mine", "", ["helper.py", "mine.py"]),
        ("from pack import net", "", ["pack/__init__.py", "pack/net.py"]),
        ("importlib.import_module('pack.' + name)", "net", ["pack/__init__.py", "pack/net.py"]),
        ("open(os.path.join(here, 'rates.yaml'))", "", ["helper.py", "rates.yaml"]),
        ("", "--config=repo/rates.yaml", ["helper.py", "rates.yaml"]),
        ("", "repo/pack", ["pack/__init__.py", "pack/net.py"]),
        ("print 'mine'", "", ["helper.py", "mine.py"]),
        ("# mine\nprint('this is mine')", "train", []),
    ],
)
def test_the_ways_in_which_a_new_file_is_used(tmp_path, script, command, used):
    added = {"mine.py": "import helper", "helper.py": "", "pack/__init__.py": "", "pack/net.py": ""}
    added["rates.yaml"] = "schedule: helper"
    (tmp_path / "pack").mkdir()
    for path, text in {**added, "go.py": script}.items():
        (tmp_path / path).write_text(text)
    mentions = Mentions()
    mentions.add_file(tmp_path, "go.py", imports_only=False)
    mentions.add_command(command)
    assert used_files(tmp_path, added, mentions) == used


def test_a_new_file_that_replaces_a_library_module_always_counts(tmp_path):
    assert used_files(tmp_path, ["random.py", "sitecustomize.py", "x.py"], Mentions()) == [
        "random.py",
        "sitecustomize.py",
    ]


def test_another_baselines_step_of_the_same_name_is_no_reason_to_run_again(toy):
    toy.run()
    toy.project.commit("toy", {"other.py": SCRIPT})
    toy.steps[0]["run"] = toy.steps[0]["run"].replace("go.py", "other.py")
    toy.run(until="first")
    assert not any("the pin changed" in note for note in toy.notes)
