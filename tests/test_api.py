"""The Python API."""

import subprocess
import sys

import pytest

import hfpl_patch
from hfpl_patch import Machine, Request, UserError, events
from tests.support import ROOT
from tests.toy import statuses

PACKAGE = ROOT / "hfpl_patch"


def test_events_tell_the_whole_run(toy):
    toy.project.commit("toy", {"go.py": b"print('Iter: 3/10')\n" + (toy.folder / "sources/toy/go.py").read_bytes()})
    run = toy.run(until="first")
    kinds = [type(event) for event in toy.events if not isinstance(event, events.Output)]
    assert kinds == [events.RunStarted, events.StepStarted, events.Progress, events.StepFinished, events.RunEnded]
    assert events.Progress("first", completed=3, total=10) in toy.events
    assert toy.events[-1].run == run


def test_a_failed_run_ends_with_its_record_and_is_listed(toy):
    toy.fault.write_text("crash")
    with pytest.raises(UserError, match="the reason"):
        toy.run()
    assert statuses(toy.events[-1].run) == ["done", "failed", "planned"]
    project = toy.api()
    assert list(project.states(project.runs()).values()) == ["failed at second"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda toy: Request("toy", losses="FSL"), "unknown choice of losses 'FSL'"),
        (lambda toy: Request("toy", smoke=True, trial=True), "cannot be combined"),
        (lambda toy: toy.run(overrides={"guess": 1.5}), "a whole number"),
        (lambda toy: toy.run(dataset="vok"), "is not supported"),
        (lambda toy: toy.api().check(Request("toy"), machine=Machine(runtime="dokker")), "Did you mean 'docker'"),
        (lambda toy: toy.run().output("finale"), "Did you mean 'final'"),
    ],
)
def test_bad_input_gets_one_message(toy, call, message):
    with pytest.raises(UserError, match=message):
        call(toy)


def test_planning_imports_no_torch_and_the_package_is_typed():
    code = "import sys, hfpl_patch as h; h.Project().plan(h.Request('seam')); h.Project().runs()\n"
    code += "[getattr(h, name) for name in h.__all__]; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert (PACKAGE / "py.typed").exists()
    assert hfpl_patch.__version__ in (ROOT / "pyproject.toml").read_text()
