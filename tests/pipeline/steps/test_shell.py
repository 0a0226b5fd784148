"""`hfpl-patch shell`, and the failures that lead to it."""

import os
import pty
import re
import select
import shlex
import subprocess
import sys
import time

import pytest

from hfpl_patch import UserError
from hfpl_patch.pipeline.steps.diagnosis import _telling
from tests.support import cli, snapshot
from tests.toy import SCRIPT, statuses

pytestmark = pytest.mark.slow
IN_A_WORKER = b"""
import multiprocessing
def work():
    answer = 6 * 7
    breakpoint()
    print("after")
worker = multiprocessing.get_context("fork").Process(target=work)
worker.start()
worker.join()
"""


def shell(toy, *arguments, keys="", status=0):
    command = [sys.executable, "-m", "hfpl_patch", "shell", "--manifest", toy.folder, "--workspace", toy.workspace]
    result = subprocess.run([*command, *arguments], input=keys, capture_output=True, text=True)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_a_shell_runs_the_step_on_its_real_inputs_and_cannot_damage_them(anywhere):
    anywhere.run(seed=5)
    before = snapshot(anywhere.workspace / "steps")
    script = "./step.sh && ls out; echo seed $HFPL_SEED $MINE; ls inputs/labels; echo > inputs/labels/a.png; exit 7"
    printed = shell(anywhere, "latest", "second", "--env", "MINE=x", "--", "sh", "-c", script, status=7)
    assert printed.split()[:8] == ["a.png", "b.png", "seed", "5", "x", "a.png", "b.png", "padding"]
    assert ("Read-only file system" in printed) == (anywhere.runtime == "docker")
    assert snapshot(anywhere.workspace / "steps") == before
    assert list(anywhere.workspace.glob("shells/*")) == []
    assert statuses(anywhere.run(seed=5)) == ["cached"] * 3


def test_a_breakpoint_fails_a_run_with_the_command_in_which_it_works(anywhere):
    anywhere.run()
    (anywhere.checkout / "go.py").write_bytes(SCRIPT + b"if stage == 'second':\n    breakpoint()\nprint('after')\n")
    error = anywhere.cli("run", status=1)
    assert "It has reached a breakpoint()" in error
    (suggested,) = re.findall(r"To debug it: hfpl-patch (.*)", error)
    command = [sys.executable, "-m", "hfpl_patch", *shlex.split(suggested), "--", "./step.sh"]
    result = subprocess.run(command, input="p stage.upper()\nc\n", capture_output=True, text=True, check=True)
    assert "'SECOND'" in result.stdout


def test_at_a_terminal_the_command_is_in_the_history_and_a_workers_breakpoint_works(anywhere):
    anywhere.run()
    (anywhere.checkout / "go.py").write_bytes(IN_A_WORKER)
    child, terminal = pty.fork()
    if child == 0:
        place = ["--manifest", str(anywhere.folder), "--workspace", str(anywhere.workspace)]
        os.execv(sys.executable, [sys.executable, "-m", "hfpl_patch", "shell", "latest", "second", *place])

    def type_after(prompt, keys):
        seen = b""
        while prompt not in seen:
            assert select.select([terminal], [], [], 120)[0], seen
            seen += os.read(terminal, 4096)
        time.sleep(1)  # bash puts off a Ctrl-C that comes between its prompt and its read
        os.write(terminal, keys)

    try:
        type_after(b"(second) ", b"\x03")  # Ctrl-C ends no shell
        type_after(b"(second) ", b"\x10\n")  # Ctrl-P recalls the step's command
        type_after(b"(Pdb) ", b"p answer + 100\n")
        type_after(b"142", b"c\n")
        type_after(b"(second) ", b"exit 3\n")
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 3
    finally:
        os.close(terminal)


def test_a_failed_training_goes_on_from_a_copy_of_its_saved_state(toy):
    toy.fault.write_text("crash")
    with pytest.raises(UserError):
        toy.run()
    (saved,) = (folder / "resume" for folder in toy.workspace.glob("steps/second-*"))
    saved.mkdir()
    (saved / "state.pth").write_text("day three")
    assert "day three" in shell(toy, "latest", "second", "--", "sh", "-c", 'cat "$HFPL_RESUME"/*; rm -r ../resume')
    assert (saved / "state.pth").exists()


def test_what_stands_in_a_shells_way_is_named(toy):
    run = toy.run(until="first")
    assert "a.png" in shell(toy, "latest", "second", "--", "ls", "inputs/labels")
    assert "Choose one of: first, second" in shell(toy, "latest", "score-final", status=1)
    assert "Did you mean 'second'" in shell(toy, "latest", "secnd", status=1)
    assert "cannot run nothing" in shell(toy, "latest", "first", "--", "nothing", status=1)
    assert "Pass the --manifest" in cli("shell", "latest", "first", "--workspace", toy.workspace, status=1).stderr
    run.output("labels").rename(toy.folder / "elsewhere")
    assert "which has been deleted. Repeat the run's command with --until first" in shell(
        toy, "latest", "second", status=1
    )
    run.record.write_text(run.record.read_text().replace('"data_source"', '"unknown_to_0_3"'))
    assert "Pass --data" in shell(toy, "latest", "first", status=1)
    shell(toy, "latest", "first", "--data", toy.data, "--keep", "--", "./step.sh")
    assert len(list(toy.workspace.glob("shells/first-*/work/out/a.png"))) == 1


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_failure_under_torchs_launcher_shows_the_scripts_own_exception(tmp_path, ranks):
    (tmp_path / "train.py").write_text("import os\nif os.environ['RANK'] == '0':\n    {}['the real cause']\n")
    command = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", str(ranks), "--nnodes=1"]
    command += ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1", "train.py"]
    lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr.splitlines()
    assert "the real cause" not in "".join(lines[-20:])
    assert _telling(lines)[-1] == "KeyError: 'the real cause'"
