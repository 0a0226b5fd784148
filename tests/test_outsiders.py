"""The GitHub action and the pre-commit hooks, from another repository and without torch."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
import yaml

from tests.support import ROOT, Project, copy_of_the_project, git

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("outsiders")]
TRAINING = b"a = 1\nb = 2\nc = 3\n"


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    """A repository with our files as they are now, and a cache of its own."""
    folder = copy_of_the_project(tmp_path_factory.mktemp("ours") / "hfpl-patch")
    for command in (["init"], ["add", "."], ["commit", "-m", "All"]):
        git(folder, *command)
    return folder


@pytest.fixture
def theirs(tmp_path):
    project = Project(tmp_path / "theirs")
    project.commit("up", {"train.py": TRAINING})
    project.file = project.patch("up", {"train.py": TRAINING + b"d = 4\n"}, context=3)
    project.manifest()
    (project.folder / ".gitignore").write_text("sources/\n")
    git(project.folder, "init")
    return project


def call(ours, command, cwd, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment |= {"XDG_CACHE_HOME": str(ours.parent / "cache"), "HFPL_WORKSPACE": str(cwd.parent / "w"), **variables}
    environment["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), environment["PATH"]])
    return subprocess.run(
        command, cwd=cwd, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def run_the_action(ours, cwd, **inputs):
    """Its shell step as GitHub runs it. The step before only supplies a Python."""
    action = yaml.safe_load((ours / "action.yml").read_text())
    assert inputs.keys() <= action["inputs"].keys()
    values = {f"inputs.{name}": inputs.get(name, entry["default"]) for name, entry in action["inputs"].items()}
    values["steps.python.outputs.python-path"] = sys.executable
    (step,) = (step for step in action["runs"]["steps"] if "run" in step)
    variables = {name: values[re.fullmatch(r"\$\{\{ (.*) }}", text)[1]] for name, text in step["env"].items()}
    variables = {name: str(value).lower() if isinstance(value, bool) else value for name, value in variables.items()}
    command = ["bash", "--noprofile", "--norc", "-eo", "pipefail", "-c", step["run"]]
    return call(ours, command, cwd, GITHUB_ACTION_PATH=str(ours), **variables)


def test_the_action_checks_their_patches_in_a_small_environment(ours, theirs):
    result = run_the_action(ours, theirs.folder)
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "up: ok"), result.stdout
    assert "seam" not in result.stdout
    (environment,) = (ours.parent / "cache/hfpl-patch").iterdir()
    assert sum(file.lstat().st_size for file in environment.rglob("*")) < 100e6
    assert list(environment.glob("lib/*/site-packages/torch")) == []

    (theirs.folder / "sources/up/train.py").write_bytes(b"a = 1\nb = 2\nc = 30\n")
    git(theirs.folder / "sources/up", "commit", "-am", "Upstream moves on")
    drifted = run_the_action(ours, theirs.folder, ref="HEAD")
    assert (drifted.returncode, "a.patch: conflict" in drifted.stdout) == (1, True)
    theirs.file.write_bytes(theirs.file.read_bytes().replace(b" b = 2", b" b = 5"))
    broken = run_the_action(ours, theirs.folder)
    assert (broken.returncode, "a.patch does not apply" in broken.stdout) == (1, True)


def test_the_hooks_stop_a_commit_with_a_broken_patch_or_an_unsaved_edit(ours, theirs):
    pytest.importorskip("pre_commit")
    (shown,) = re.findall(r"```yaml\n(repos:.*?)```", (ROOT / "docs/patches.md").read_text(), re.DOTALL)
    configuration = yaml.safe_load(shown.replace("mine/", ""))
    configuration["repos"][0] |= {"repo": str(ours), "rev": git(ours, "rev-parse", "HEAD").decode().strip()}
    (theirs.folder / ".pre-commit-config.yaml").write_text(yaml.safe_dump(configuration))

    def run(*command):
        return call(ours, command, theirs.folder)

    def commit():
        git(theirs.folder, "add", "--all")
        return run("git", "-c", "user.name=a", "-c", "user.email=a@example.org", "commit", "--allow-empty", "-m", "Go")

    assert run(sys.executable, "-m", "pre_commit", "install").returncode == 0
    assert (first := commit()).stdout.count("Passed") == 2, first.stdout
    assert run(ours / "light/hfpl-patch", "apply", "up", "--manifest", ".").returncode == 0
    (theirs.folder.parent / "w/repos/up/train.py").write_bytes(TRAINING + b"d = 5\n")
    assert "no patch holds your edits to train.py" in commit().stdout
    assert run(ours / "light/hfpl-patch", "refresh", "up", "--manifest", ".").returncode == 0
    assert commit().returncode == 0
    theirs.file.write_bytes(theirs.file.read_bytes().replace(b" b = 2", b" b = 5"))
    assert "a.patch does not apply" in commit().stdout
    assert git(theirs.folder, "rev-list", "--count", "HEAD") == b"2\n"


def test_all_commands_for_patches_work_without_torch(ours, theirs):
    lines = ["new mine --extends lite", "apply mine", "diff mine", "diff mine --edits", "refresh mine"]
    lines += ["stash mine", "revert mine", "check --own", "list"]
    for line in lines:
        variables = {} if line.startswith("new") else {"HFPL_MANIFEST": "mine"}
        result = call(ours, [ours / "light/hfpl-patch", *shlex.split(line)], theirs.folder, **variables)
        assert result.returncode == 0, result.stdout
    result = call(ours, [ours / "light/hfpl-patch", "run", "lite", "--data", "."], theirs.folder)
    assert (result.returncode, "pip install ." in result.stdout) == (1, True), result.stdout


@pytest.mark.parametrize("workflow", ["check", "drift"])
def test_our_own_workflows_pass_through_the_action(upstream, ours, workflow):
    steps = yaml.safe_load((ours / f".github/workflows/{workflow}.yml").read_text())["jobs"][workflow]["steps"]
    (inputs,) = (step["with"] for step in steps if step["uses"] == "./")
    result = run_the_action(ours, ours, **inputs)
    assert result.returncode == 0, result.stdout
    checked = set(re.findall(r"^(\S+): ok", result.stdout, re.MULTILINE))
    assert checked == {*upstream.repositories, "irn-cam"} - {inputs.get("skip")}


@pytest.mark.skipif(not shutil.which("actionlint"), reason="there is no actionlint")
def test_actionlint_accepts_our_workflows_and_the_one_in_the_manual(ours, tmp_path):
    (shown,) = re.findall(r"```yaml\n(on:.*?)```", (ROOT / "docs/patches.md").read_text(), re.DOTALL)
    workflow = ours / ".github/workflows/theirs.yml"
    local = re.sub(r"uses: OWNER/hfpl-patch@\S+", "uses: ./", shown)  # so that it compares the inputs with the action's
    try:
        for text, status in ((local.replace("manifest:", "manifests:"), 1), (local, 0)):
            workflow.write_text(text)
            result = subprocess.run(["actionlint"], cwd=ours, capture_output=True, text=True)
            assert result.returncode == status, result.stdout + result.stderr
    finally:
        workflow.unlink()
