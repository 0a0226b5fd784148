"""The helper, on a small training in processes of its own."""

import errno
import json
from pathlib import Path
from unittest import mock

import pytest
import torch

from hfpl_patch import hooks
from hfpl_patch.compat import watch
from hfpl_patch.pipeline.records.file_names import POSITION
from tests.resuming import forking
from tests.support import ROOT

pytestmark = pytest.mark.slow

SCRIPT = str(Path(__file__).with_name("training.py"))


class Training:
    def __init__(self, run, folder, unit="epochs", workers=0):
        self.run, self.arguments = run, [SCRIPT, unit, str(workers)]
        self.work, self.saved = folder / "work", folder / "resume"
        self.work.mkdir(parents=True)

    def attempt(self, killed_in_save=None, **changes):
        """Returns the log. A variable that is None is left out."""
        environment = {"PYTHONPATH": str(ROOT), "HFPL_SEED": "1", "HFPL_REPORT": "report.json"}
        environment |= {"HFPL_RESUME": str(self.saved), "HFPL_SAVE_SECONDS": "0"} | changes
        environment = {name: value for name, value in environment.items() if value is not None}
        status, log = self.run(self.arguments, self.work, environment, killed_in_save=killed_in_save)
        assert status == (forking.KILLED if killed_in_save else 0), log
        return log

    def outcome(self, log):
        (result,) = [line for line in log.splitlines() if line.startswith("result")]
        return result, (self.work / "hfpl-losses.jsonl").read_text(), self.report()["backward_passes"]

    def report(self):
        return json.loads((self.work / "report.json").read_text())

    def position(self):
        return json.loads((self.saved / POSITION).read_text())


@pytest.fixture(scope="module")
def undisturbed(servers, tmp_path_factory):
    training = Training(servers("current"), tmp_path_factory.mktemp("undisturbed"))
    return training.outcome(training.attempt(HFPL_RESUME=None))


@pytest.fixture
def training(servers, tmp_path):
    return Training(servers("current"), tmp_path)


@pytest.mark.parametrize(
    ("stack", "unit", "workers", "kills"),
    [
        ("current", "epochs", 0, [3, 4]),
        ("current", "iterations", 0, [4, 8, 45]),
        ("current", "iterations", 2, [4, 8, 45]),
        ("paper", "iterations", 0, [4, 8, 45]),
        ("gpus", "epochs", 0, [3]),
    ],
)
def test_any_number_of_kills_changes_nothing(servers, tmp_path, stack, unit, workers, kills):
    """The iterations go on from within the first pass, from its end, and from within a later one."""
    plain = Training(servers(stack), tmp_path / "plain", unit, workers)
    expected = plain.outcome(plain.attempt(HFPL_RESUME=None))
    assert "resumed_from" not in plain.report()
    assert not plain.saved.exists()

    training = Training(servers(stack), tmp_path / "killed", unit, workers)
    done = 0
    for save in kills:
        training.attempt(killed_in_save=save)
        done += save - 1
        assert training.position()["done"] == done
    assert training.outcome(training.attempt()) == expected
    assert training.report()["resumed_from"] == done

    assert training.outcome(training.attempt()) == expected
    assert training.report()["resumed_from"] == {"epochs": 6, "iterations": 60}[unit]


def test_a_short_training_saves_nothing(training, undisturbed):
    assert training.outcome(training.attempt(HFPL_SAVE_SECONDS=None)) == undisturbed
    assert not training.saved.exists()


def cut_short(training):
    file = training.saved / "state.pth"
    file.write_bytes(file.read_bytes()[:1000])


def change_a_weight(training):
    file = training.saved / "state.pth"
    weight = torch.load(file, weights_only=False)["parts"][0]["module.body.0.weight"].numpy().tobytes()
    file.write_bytes(file.read_bytes().replace(weight, bytes(len(weight))))


def change_the_version(training):
    file = training.saved / "state.pth"
    torch.save(torch.load(file, weights_only=False) | {"version": 2}, file)


def change_the_model(training):
    state = torch.load(training.saved / "state.pth", weights_only=False)
    state["parts"][0]["module.early"] = torch.ones(2)
    torch.save(state, training.saved / "state.pth")


def delete_the_state(training):
    (training.saved / "state.pth").unlink()


def cut_the_log(training):
    (training.work / "hfpl-losses.jsonl").write_text("{")


@pytest.mark.parametrize(
    "spoil", [cut_short, change_a_weight, change_the_version, change_the_model, delete_the_state, cut_the_log]
)
def test_a_state_that_cannot_be_used_means_a_clean_start(training, undisturbed, spoil):
    training.attempt(killed_in_save=3)
    spoil(training)
    log = training.attempt(HFPL_SAVE_SECONDS=None)
    assert "it starts from the beginning" in log
    assert training.outcome(log) == undisturbed
    assert "resumed_from" not in training.report()
    assert not (training.saved / POSITION).exists()
    assert spoil is delete_the_state or list(training.saved.glob("state.pth.damaged-*"))


@pytest.mark.parametrize("fault", [OSError(errno.EIO, "I/O"), OSError(errno.ESTALE, "stale"), MemoryError()])
@pytest.mark.parametrize("where", ["pathlib.Path.read_bytes", "torch.load"])
def test_a_state_that_cannot_be_read_now_is_left_for_the_next_attempt(tmp_path, monkeypatch, fault, where):
    def resume():
        monkeypatch.setenv("HFPL_RESUME", str(tmp_path / "resume"))
        model = torch.nn.Linear(1, 1)
        return hooks.Resume(model, torch.optim.SGD(model.parameters(), lr=1))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HFPL_SAVE_SECONDS", "0")
    monkeypatch.setattr("hfpl_patch.compat.watch.PROGRESS", watch.Progress())
    first = resume()
    first.skip()
    first.finish()
    with mock.patch(where, side_effect=fault), pytest.raises(type(fault)):
        resume()
    assert resume().start == 1


def test_diverged_weights_do_not_replace_a_good_state(training, undisturbed):
    assert "epoch 4 is not saved" in training.attempt(DIVERGE_IN="4")
    assert training.position()["done"] == 3
    assert training.outcome(training.attempt()) == undisturbed


def test_a_failed_save_does_not_end_the_training(training, undisturbed):
    (training.work / "file").touch()
    log = training.attempt(HFPL_RESUME=str(training.work / "file" / "resume"))
    assert "cannot save epoch 1" in log
    assert training.outcome(log) == undisturbed


def test_a_second_training_in_the_process_leaves_the_state_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HFPL_RESUME", str(tmp_path / "resume"))
    monkeypatch.setenv("HFPL_SAVE_SECONDS", "0")
    for epochs in (2, 3):
        model = torch.nn.Linear(1, 1)
        resume = hooks.Resume(model, torch.optim.SGD(model.parameters(), lr=1))
        assert [resume.skip() for _ in range(epochs)] == [False] * epochs
        resume.finish()
    assert json.loads((tmp_path / "resume" / POSITION).read_text())["done"] == 2
