"""Steps that hang, or that run out of descriptors or GPU memory."""

import json
import re
import resource
import subprocess
import sys

import pytest

from hfpl_patch import Machine, Project, Request, Selection, UserError
from hfpl_patch.manifest import load
from hfpl_patch.pipeline.planning import table_runs
from hfpl_patch.pipeline.planning.plan import make_plan
from tests import nvidia_smi
from tests.support import cli
from tests.toy import statuses

pytestmark = pytest.mark.slow

TWO_SECONDS = {"stall_minutes": 2 / 60}
MEMORY = {"gib": 21, "fixed_gib": 1, "recompute": ["Block"], "recomputed_gib": 11}
OPEN_MANY = "-c \"files = [open('x', 'w') for _ in range(3000)]; files[0].write('x')\""


def test_a_step_that_hangs_is_stopped_with_its_stacks(anywhere):
    anywhere.fault.write_text("hang")
    with pytest.raises(UserError, match=r"(?s)step second failed: it showed no output.*--stall-minutes") as error:
        anywhere.run(TWO_SECONDS)
    assert re.search(r'File ".*go\.py", line \d+ in <module>', str(error.value))
    anywhere.assert_resumes()


@pytest.mark.parametrize("sign", ["compute", "write", "print"])
def test_any_sign_of_life_keeps_a_step_running(toy, sign):
    toy.fault.write_text(sign)
    assert statuses(toy.run(TWO_SECONDS)) == ["done"] * 3


@pytest.fixture
def with_cards(toy, monkeypatch):
    """Gives the toy's machine such cards. Its script uses none, so torch is not asked whether it could."""

    def install(*cards):
        monkeypatch.setenv("PATH", nvidia_smi.install(toy.folder / "bin", *cards))
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
        monkeypatch.setattr("hfpl_patch.pipeline.checks.preflight.check_gpus", lambda *_: None)

    return install


def test_a_busy_gpu_is_a_sign_of_life(toy, with_cards):
    with_cards(nvidia_smi.A100 | {"utilization.gpu": 90})
    toy.steps[0]["run"] = "-c \"import time; time.sleep(4); open('x', 'w').write('x')\""
    toy.steps[0]["outputs"] = {"labels": {"kind": "file", "path": "x"}}
    assert statuses(toy.run({"gpus": "auto", "stall_minutes": 0.3 / 60}, until="first")) == ["done"]


def test_a_step_may_open_more_files_than_the_usual_soft_limit(anywhere):
    """The engine of .ci/docker-engine gives containers that limit too."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < 4096:
        pytest.skip(f"the hard limit on open files is {hard}")
    anywhere.steps[0] |= {"run": OPEN_MANY, "outputs": {"labels": {"kind": "file", "path": "x"}}}
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard))
    try:
        assert statuses(anywhere.run(until="first")) == ["done"]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_a_hard_limit_that_is_too_low_is_told_beforehand(toy):
    toy.project.content["stages"]["toy"]["settings"]["guess"]["value"] = 8
    toy.steps[1]["open_files"] = {"per_worker": 400, "workers": "guess"}
    toy.project.manifest()

    def run(*more):
        arguments = ["run", "toy", "--manifest", toy.folder / "baselines.yaml", "--workspace", toy.workspace, *more]
        arguments += ["--data", toy.data, "--runtime", "local", "--gpus", "none"]
        command = ["sh", "-c", 'ulimit -n 1024; exec "$@"', "sh", sys.executable, "-m", "hfpl_patch", *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    assert "second may need 3200 open files, but only 1024 are allowed" in (error := run().stderr)
    assert not (toy.workspace / "steps").exists()
    assert run(*re.search(r"pass (--set) (\w+=\d+)", error).groups()).returncode == 0


def test_running_out_of_gpu_memory_names_the_cure(toy):
    toy.fault.write_text("full GPU")
    toy.steps[1]["gpu_memory"] = MEMORY
    with pytest.raises(UserError, match=r"The GPU has run out of memory.*nvidia-smi.*pass --recompute"):
        toy.run()
    with pytest.raises(UserError, match=r"The GPU has run out of memory.*Use a larger GPU"):
        toy.run({"recompute": True})


@pytest.mark.parametrize(("card", "variable"), [(nvidia_smi.A100, "None"), (nvidia_smi.RTX_3090, "Block")])
def test_a_step_recomputes_only_where_its_card_is_too_small_and_stays_the_same_step(toy, with_cards, card, variable):
    code = "import os; open('x', 'w').write(str(os.environ.get('HFPL_RECOMPUTE')))"
    toy.steps[0] |= {"run": f'-c "{code}"', "outputs": {"labels": {"kind": "file", "path": "x"}}, "gpu_memory": MEMORY}
    with_cards(card)
    run = toy.run({"gpus": "auto"}, until="first")
    assert (run.output("labels").read_text(), run.steps[0].recomputed) == (variable, variable == "Block")
    with_cards(nvidia_smi.A100 | {"memory.total": 8192})  # too small, but there is nothing left to do
    assert statuses(toy.run({"gpus": "auto"}, until="first")) == ["cached"]


def test_a_card_that_is_too_small_stops_all_commands_before_step_one(toy, with_cards):
    toy.steps[1]["gpu_memory"] = MEMORY
    with_cards(nvidia_smi.RTX_3090, nvidia_smi.A100 | {"memory.total": 12288})
    project, machine = toy.api(), Machine(runtime="local")
    calls = [
        lambda: project.check(Request("toy"), data=toy.data, machine=machine),
        lambda: project.run(Request("toy"), data=toy.data, machine=machine),
        lambda: project.reproduce("toy", data=toy.data, machine=machine),
    ]
    for call in calls:
        with pytest.raises(UserError, match=r"second needs about 13\.6 GB of GPU memory, and the GPU has 12\.0"):
            call()
    assert not (toy.workspace / "steps").exists()
    assert toy.run({"gpus": "auto", "check_memory": False}).is_finished


def test_every_gpu_step_of_the_paper_has_a_figure_that_fits_the_smallest_card_of_24_gb():
    manifest = load()
    for entry in table_runs.entries(manifest, "all", Selection(seeds=1)):
        for step in make_plan(manifest, entry.request, "cuda").steps:
            assert step.max_gpus == 0 or step.memory.least(gpus=1) < 22.4, step.name


def test_the_need_follows_the_batch_the_crop_and_the_gpus():
    def need(gpus=1, **overrides):
        step = Project().plan(Request("seam", overrides=overrides)).steps[1]
        fixed = 1.15 * step.memory.fixed + 1
        return step.memory.on(gpus, recomputing=False) - fixed

    assert need(**{"cam.batch": 16}) == pytest.approx(2 * need(), abs=0.2)
    assert need(**{"cam.crop": 224}) == pytest.approx(need() / 4, abs=0.2)
    assert need(gpus=3) == pytest.approx(need() * (0.2 + 0.8 * 3 / 8), abs=0.2)


def test_a_dry_run_gives_the_least_memory_of_each_step():
    steps = {step["name"]: step for step in json.loads(cli("run", "pmm", "--dry-run", "--json").stdout)["steps"]}
    measured = load().stages["pspnet-res38"].steps[0].gpu_memory
    assert steps["train-first-round"]["gpu_memory_gb"] == round(1.15 * measured.recomputed_gib + 1, 1)
    assert "gpu_memory_gb" not in steps["score-cams"]


def test_the_stack_is_chosen_and_named_before_any_build(toy, with_cards, monkeypatch):
    toy.runtime = "docker"
    monkeypatch.setenv("DOCKER_HOST", f"unix://{toy.folder}/none")
    with_cards(nvidia_smi.V100)
    with pytest.raises(UserError, match="no Docker engine"):
        toy.run({"gpus": "auto"})
    assert toy.notes[0].startswith("Using the cuda12 stack: the modern one has no kernels for the Tesla V100")
    with pytest.raises(UserError, match="Pass --stack cuda12"):
        toy.run({"gpus": "auto", "stack": "modern"})
