"""The Slurm executor, on a real Slurm without accounting."""

import json
import os
import random
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from hfpl_patch.campaign import outcomes
from hfpl_patch.campaign.slurm import cluster
from hfpl_patch.campaign.slurm.submission import wait
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.example import project, shapes
from tests import photos
from tests.support import cli, thorough
from tests.toy import until

# One after the other: the cluster has two cores.
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm"), pytest.mark.usefixtures("slurm")]


class Site:
    def __init__(self, toy):
        self.toy, self.profile = toy, toy.folder / "site.yaml"
        self.profile.write_text("limits: {cpus: 1, memory_gb: 1}")

    def submit(self, *arguments, status=0):
        return self.toy.reproduce("--executor", "slurm", "--profile", self.profile, *arguments, status=status)

    def refusal(self, *arguments):
        return self.toy.cli("reproduce", "--executor", "slurm", "--profile", self.profile, *arguments, status=1)

    def queue(self):
        return cluster.queue(Workspace(self.toy.workspace))

    def asked(self, columns):
        """What squeue says of the waiting jobs, each distinct line once."""
        ids = ",".join(job.id for job in self.queue().values())
        return set(slurm_says("squeue", "-h", "-j", ids, "-o", columns).splitlines())

    def drain(self):
        until(lambda: not self.queue())

    def hung_job(self):
        """Submits one seed, and returns when both of its second steps hang."""
        self.toy.fault.write_text("hang")
        self.submit("--seeds", "1")
        until(lambda: len(self.toy.hanging()) == 2)
        self.toy.fault.unlink()
        return [job for key, job in self.queue().items() if key.startswith("second")]


@pytest.fixture
def site(toy):
    yield (site := Site(toy))
    cluster.cancel(site.queue().values())
    site.drain()


def slurm_says(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def test_the_example_runs_to_a_report_without_its_source(tmp_path):
    shapes.generate(tmp_path / "shapes")
    manifest = project.create(tmp_path).origin("example").file
    (tmp_path / "site.yaml").write_text("sbatch: {hold: true}\nlimits: {cpus: 1}")
    workspace = Workspace(tmp_path / "w")
    arguments = ["reproduce", "example", "--data", tmp_path / "shapes", "--set", "epochs=3", "--json"]
    arguments += ["--executor", "slurm", "--profile", tmp_path / "site.yaml", "--runtime", "local", "--gpus", "none"]
    arguments += ["--manifest", manifest, "--workspace", workspace.root]
    assert json.loads(cli(*arguments).stdout)["steps"]["submitted"] == 7  # the two runs share their first step
    shutil.rmtree(manifest.parent / "source")  # the jobs must fetch nothing
    slurm_says("scontrol", "release", ",".join(job.id for job in cluster.queue(workspace).values()))
    until(lambda: not cluster.queue(workspace), 600)
    assert (workspace.report / "tables.md").read_text().count("| example shapes, custom (shapes), epochs=3 |") == 6
    again = json.loads(cli(*arguments).stdout)
    assert (again["steps"]["submitted"], [run["status"] for run in again["runs"]]) == (0, ["finished"] * 2)


def test_a_failing_step_leaves_no_job_pending_and_the_repeat_does_the_rest(toy, site):
    toy.fault.write_text("crash 1")
    result = site.submit("--wait", status=1)
    assert [run["status"] for run in result["runs"]] == ["failed", "failed", "finished", "finished"]
    assert site.queue() == {}
    assert "6 done, 2 blocked, 2 failed" in toy.cli("status")
    toy.fault.unlink()
    result = site.submit("--wait")
    assert (result["steps"]["submitted"], [run["scores"]["J"] for run in result["runs"]]) == (4, [100, 0, 100, 0])


@pytest.mark.parametrize("runtime", [thorough("local"), "docker"])
def test_a_cancelled_job_is_replaced_and_a_queued_one_kept(request, toy, site, runtime):
    toy.runtime = runtime
    if runtime == "docker":
        request.getfixturevalue("image")
    cancelled, kept = site.hung_job()
    assert site.submit("--seeds", "1")["steps"]["submitted"] == 0
    slurm_says("scancel", cancelled.id)
    steps = site.submit("--seeds", "1")["steps"]
    assert (steps["submitted"], steps["kept"]) == (2, 2)
    until(lambda: "3 done" in toy.cli("status"))
    assert kept.id in [job.id for job in site.queue().values()]
    assert ": cancelled" in toy.cli("cancel")
    site.drain()
    toy.assert_no_workers()
    assert "cancelled  1/2            3 done, 2 stopped" in toy.cli("status")
    assert site.submit("--seeds", "1", "--wait")["steps"]["submitted"] == 2


def start_early(job):
    """Slurm holds a requeued job back for two minutes. It kills one that starts in the second of its requeueing."""
    until(lambda: slurm_says("squeue", "-h", "-j", job.id, "-o", "%T").strip() == "PENDING")
    slurm_says("scontrol", "update", f"JobId={job.id}", "StartTime=now+2")


def restart(site, jobs):
    for job in jobs:
        start_early(job)
    site.drain()


def test_a_preempted_job_runs_again(toy, site):
    jobs = site.hung_job()
    slurm_says("sbatch", "--partition=urgent", "--cpus-per-task=2", "--output=/dev/null", "--wrap=true")
    restart(site, jobs)
    assert "finished  2/2" in toy.cli("status")


def test_a_job_at_its_time_limit_runs_again(toy, site):
    site.profile.write_text("limits: {cpus: 1, memory_gb: 1, hours: 0.1}")
    jobs = site.hung_job()
    for job in jobs:
        slurm_says("scontrol", "update", f"JobId={job.id}", "TimeLimit=2")  # the warning comes 90 s before the end
    restart(site, jobs)
    assert "finished  2/2" in toy.cli("status")
    assert all("this job is timed-out" in log.read_text() for log in toy.hanging())


@pytest.mark.parametrize(("fault", "requeues", "state"), [("cams 4", 2, "finished"), ("cams 0", 1, "stopped")])
def test_a_job_that_runs_out_of_time_is_requeued_for_as_long_as_it_makes_progress(toy, site, fault, requeues, state):
    """Each attempt does four of ten photos, or none. The signal is the one that comes 90 s before the limit."""
    photos.make_maps_then_masks(toy, 10)
    site.profile.write_text("limits: {cpus: 1, memory_gb: 1, hours: 0.1}\ntimeouts: 0")
    toy.fault.write_text(fault)
    site.submit("--seeds", "1")
    (job,) = [job for key, job in site.queue().items() if key.startswith("make-cams")]

    def hangs():
        return sum(log.read_text().count("hanging") for log in toy.workspace.glob("steps/make-cams-*/log*.txt"))

    for attempt in range(requeues):
        until(lambda attempt=attempt: hangs() > attempt)
        slurm_says("scancel", "--signal=USR2", job.id)
        start_early(job)
    if state == "stopped":
        until(lambda: hangs() > requeues)
        slurm_says("scancel", "--signal=USR2", job.id)
    site.drain()
    assert re.search(rf"slurm +{state} ", toy.cli("status"))


def test_keeping_results_makes_the_next_seed_wait_for_room_and_frees_the_maps(toy, site):
    photos.make_maps_then_masks(toy, 10, large=True)
    toy.pipeline["disk_gb"] = 1  # from the photos' size alone, the maps would count as small
    toy.project.manifest()
    site.profile.write_text("limits: {cpus: 1, memory_gb: 1}\nruns_at_once: 1\nsbatch: {hold: true}")
    site.submit("--keep", "results")
    first, second = sorted(
        (job for key, job in site.queue().items() if key.startswith("make-cams")), key=lambda job: int(job.id)
    )
    assert f"afterany:{first.id}" in second.dependency
    slurm_says("scontrol", "release", ",".join(job.id for job in site.queue().values()))
    site.drain()
    assert "finished  4/4" in toy.cli("status")
    assert len(list(toy.workspace.glob("steps/make-cams-*/work/out/*.npy"))) == 2 * 6


@pytest.mark.skipif("HFPL_FULL_SIZE" not in os.environ, reason="HFPL_FULL_SIZE is not set")
def test_a_smoke_campaign_killed_at_twenty_moments_ends_in_the_same_scores(upstream, shared, tmp_path):
    (tmp_path / "site.yaml").write_text("limits: {cpus: 1}")
    arguments = ["reproduce", "voc", "--baseline", "mctformer", "--losses", "both", "--seeds", "1", "--smoke", "--json"]
    arguments += ["--data", shared / "data/voc-6", "--runtime", "local", "--gpus", "none", "--keep", "results"]
    arguments += ["--set", "affinity.epochs=2", "--set", "final.epochs=2"]
    calm = json.loads(cli(*arguments, "--workspace", tmp_path / "calm").stdout)
    workspace, moments, kills = Workspace(tmp_path / "killed"), random.Random(0), 0
    arguments += ["--executor", "slurm", "--profile", tmp_path / "site.yaml", "--workspace", workspace.root]
    longest = max(step["seconds"] for step in json.loads(Path(calm["runs"][0]["record"]).read_text())["steps"])
    while kills < 20:
        assert json.loads(cli(*arguments, HFPL_SAVE_SECONDS="0").stdout)["steps"]["remaining"], f"after {kills} kills"
        until(lambda: any(job.state == "RUNNING" for job in cluster.queue(workspace).values()))
        time.sleep(moments.uniform(0, longest))
        for job in cluster.queue(workspace).values():
            if job.state == "RUNNING":
                subprocess.run(["scancel", "--full", "--signal=KILL", job.id], check=False)  # it may just have ended
                kills += 1
    until(lambda: not any(job.state != "PENDING" for job in cluster.queue(workspace).values()), 600)
    killed = json.loads(cli(*arguments, "--wait", HFPL_SAVE_SECONDS="0").stdout)
    before, after = (json.loads(Path(result["runs"][0]["record"]).read_text()) for result in (calm, killed))
    assert [step.get("scores") for step in after["steps"]] == [step.get("scores") for step in before["steps"]]
    shutil.rmtree(tmp_path)


def test_only_steps_that_use_a_gpu_ask_for_one(toy, site):
    toy.project.content["stages"]["toy"]["steps"][0]["max_gpus"] = 0
    toy.project.content["stages"]["toy"]["steps"][1]["resources"] = {"gpus": 4, "hours": 3, "memory_gb": 2}
    toy.project.manifest()
    site.profile.write_text("sbatch: {hold: true}\ngpu_sbatch: {partition: urgent}")
    site.submit("--seeds", "1", "--gpus", "auto")
    asked = {
        key.partition("-")[0]: slurm_says("squeue", "-h", "-j", job.id, "-o", "%P %b %m %l").split()
        for key, job in site.queue().items()
    }
    partition, gres, memory, limit = asked.pop("second")
    assert (partition, cluster.count_gpus(gres), memory, limit) == ("urgent", 2, "2G", "3:00:00")
    assert [options[:2] for options in asked.values()] == [["main", "N/A"]] * 3
    assert "5 jobs wait for: JobHeldUser" in toy.cli("status")


def test_each_step_gets_the_gpu_of_its_job(toy, site, monkeypatch):
    """Slurm hands out its two devices; nvidia-smi and torch are stand-ins that report them."""
    (toy.folder / "bin").mkdir()
    (toy.folder / "bin/nvidia-smi").write_text("#!/bin/sh\nprintf '0, GPU-aa\\n1, GPU-bb\\n'\n")
    (toy.folder / "bin/nvidia-smi").chmod(0o755)
    (toy.folder / "bin/torch.py").write_text("""__version__ = "0"
class cuda:
    is_available = device_count = lambda: 1
    get_device_name, get_device_capability, get_arch_list = str, lambda _: (8, 0), lambda: ["sm_80"]
""")
    monkeypatch.setenv("PATH", f"{toy.folder}/bin:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", f"{toy.folder}/bin")
    toy.fault.write_text("meet")
    result = site.submit("--seeds", "1", "--gpus", "auto", "--wait")
    assert sorted(file.read_text() for file in toy.workspace.glob("steps/second-*/work/gpu")) == ["GPU-aa", "GPU-bb"]
    with open(result["runs"][0]["record"]) as record:
        assert [step["gpus"] for step in json.load(record)["steps"]] == [1, 1, 0]


def test_campaigns_share_queued_jobs_and_changed_code_replaces_them(toy, site):
    site.profile.write_text("sbatch: {hold: true}")
    small = site.submit("--seeds", "1")
    assert site.submit()["steps"]["submitted"] == 5
    toy.cli("cancel", small["campaign"])
    assert len(before := site.queue()) == 11
    assert "is running with --executor slurm" in toy.cli("reproduce", status=1)
    with open(toy.checkout / "go.py", "a") as script:
        script.write("print('edited')")
    assert site.submit()["steps"]["submitted"] == 10
    assert len(site.queue()) == 11
    assert {job.id for job in before.values()}.isdisjoint(job.id for job in site.queue().values())


@pytest.mark.parametrize(
    ("text", "message"),
    [("sbatch: {partition: nope}", "Invalid partition"), ("steps: {second: {hours: 49}}", "main allows 48 hours")],
)
def test_jobs_that_could_never_start_are_refused_before_any_is_submitted(site, text, message):
    site.profile.write_text(text)
    assert message in site.refusal()
    assert site.queue() == {}


def test_a_limit_on_submissions_is_met_by_repeating(toy, site, monkeypatch):
    """Slurm's own limits need accounting, so a wrapper refuses the fourth job."""
    wrapper = toy.folder / "bin/sbatch"
    wrapper.parent.mkdir()
    wrapper.write_text(f"""#!/bin/sh
[ "$1" = --test-only ] || [ "$(squeue -h | wc -l)" -lt 3 ] || {{ echo QOSMaxSubmitJobPerUserLimit >&2; exit 1; }}
exec {shutil.which("sbatch")} "$@"
""")
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", f"{wrapper.parent}:{os.environ['PATH']}")
    site.profile.write_text("sbatch: {hold: true}")
    assert "Slurm took 3 of 10 jobs. Repeat the command for the rest. QOSMax" in site.refusal()
    assert "7 stopped, 3 queued" in toy.cli("status")
    wrapper.unlink()
    assert site.submit()["steps"]["submitted"] == 7


def test_a_campaign_that_has_ended_keeps_no_job_from_being_cancelled(toy, site):
    toy.fault.write_text("crash")
    toy.reproduce("--seeds", "1", status=1)
    site.profile.write_text("sbatch: {hold: true}")
    toy.cli("cancel", site.submit()["campaign"])
    site.drain()


def test_submitting_from_inside_another_job(site, monkeypatch):
    for name, value in {"SLURM_JOB_ID": "999999", "SLURM_NTASKS": "5", "SLURM_MEM_PER_CPU": "99999"}.items():
        monkeypatch.setenv(name, value)
    assert site.submit("--seeds", "1", "--wait")["steps"]["finished"] == 5


def test_a_job_with_more_cores_than_it_asked_for_runs_once(toy, site):
    site.profile.write_text("limits: {cpus: 1, memory_gb: 1}\nsbatch: {exclusive: true}")
    assert site.submit("--seeds", "1", "--wait")["steps"]["finished"] == 5
    logs = toy.workspace.glob("jobs/*/*_log.out")  # one for each task, named JOB_TASK_log.out
    assert [log.name.split("_")[1] for log in logs] == ["0"] * 6


def test_the_profile_beats_the_variables_of_sbatch(toy, site, monkeypatch):
    variables = {"PARTITION": "urgent", "ACCOUNT": "mine", "TIMELIMIT": "5", "MEM_PER_NODE": "7", "GRES": "gpu:1"}
    variables |= {"JOB_NAME": "other", "ARRAY_INX": "0-1"}
    for name, value in variables.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    site.profile.write_text("sbatch: {hold: true, partition: main}\nlimits: {hours: 0.5, memory_gb: 1}")
    said = toy.cli("reproduce", "--executor", "slurm", "--profile", site.profile, "--seeds", "1")
    assert "Ignoring SBATCH_ARRAY_INX, SBATCH_GRES, SBATCH_JOB_NAME," in said
    assert len(site.queue()) == 6
    assert site.asked("%P %a %l %m %b") == {"main mine 30:00 1G N/A"}


def test_a_variable_that_fills_in_for_the_profile_is_checked_and_submitted(site, monkeypatch):
    site.profile.write_text("sbatch: {hold: true}\nsteps: {second: {hours: 49}}")
    monkeypatch.setenv("SBATCH_PARTITION", "nope")
    assert "Change the site profile or SBATCH_PARTITION" in site.refusal()
    monkeypatch.setenv("SBATCH_PARTITION", "urgent")
    site.submit("--seeds", "1")
    assert site.asked("%P") == {"urgent"}


@pytest.mark.parametrize("options", ["{}", "{export: PYTHONPATH}"])
def test_no_variable_comes_between_the_setup_and_the_step(toy, site, monkeypatch, options):
    variables = {"SBATCH_EXPORT": "NONE", "SRUN_EXPORT_ENV": "NONE", "SLURM_GRES": "gpu:9", "SLURM_NTASKS": "2"}
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    setup = f"[export SLURM_CONF={os.environ['SLURM_CONF']} LOADED_MODULE=yes]"
    site.profile.write_text(f"limits: {{cpus: 1, memory_gb: 1}}\nsbatch: {options}\nsetup: {setup}")
    site.hung_job()
    assert {worker.environ().get("LOADED_MODULE") for worker in toy.workers()} == {"yes"}


def test_waiting_ends_when_only_stuck_jobs_are_left_and_the_repeat_replaces_them(toy, site):
    held, other = site.hung_job()
    slurm_says("scontrol", "requeuehold", held.id)  # as Slurm does when it fails to launch a job
    slurm_says("scancel", other.id)
    workspace, said = Workspace(toy.workspace), []
    (campaign,) = outcomes.read_all(workspace)
    wait(workspace, campaign, said.append)
    assert f"(job {held.id}: job requeued in held state). Repeating the command replaces the 3 jobs" in said[0]
    assert "1 jobs wait for: job requeued in held state" in (status := toy.cli("status"))
    assert "queued" not in status.replace("requeued", "")
    assert site.submit("--seeds", "1", "--wait")["steps"]["submitted"] == 4
    assert site.queue() == {}


def test_wait_ends_with_status_1_behind_a_stuck_job(toy, site):
    held, other = site.hung_job()
    waiting = toy.start("reproduce", "--executor", "slurm", "--profile", site.profile, "--seeds", "1", "--wait")
    assert any("waiting" in line for line in waiting.stderr)
    slurm_says("scontrol", "requeuehold", held.id)
    slurm_says("scancel", other.id)
    assert "2 of 2 runs are unfinished" in waiting.communicate(timeout=120)[1]
    assert waiting.returncode == 1
