"""Links, submodules, LFS, ignored files, and patches that other tools have saved."""

import codecs
import re

import pytest

from hfpl_patch import UserError
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.manifest import load
from hfpl_patch.patching.git import PLACES
from hfpl_patch.upstream import gaps
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.check import check
from hfpl_patch.upstream.checkout import Checkout
from hfpl_patch.upstream.refresh import refresh
from hfpl_patch.upstream.stash import stash
from tests.support import Project, cli, git, snapshot

TRAINING = b"import argparse\n\nloss = compute()\nloss.backward()\n"
EDITED = TRAINING.replace(b"loss.b", b"loss = 2 * loss\nloss.b")
POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'ab' * 32}\nsize 12\n".encode()


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    project.commit("up", {"train.py": TRAINING, ".gitignore": b"build/\nlocal.py\n"})
    project.source = tmp_path / "sources/up"
    return project


def applied(project, workspace="w"):
    checkout = Checkout(project.manifest(), Workspace(project.folder / workspace), "up")
    apply([checkout])
    return checkout


def test_a_patch_and_a_stash_hold_only_the_users_own_edits(project):
    project.commit("library", {"crf.py": b"ITERATIONS = 10\n"})
    library = project.content["repositories"].pop("library")["url"]
    git(project.source, "-c", "protocol.file.allow=always", "submodule", "add", library, "third/library")
    (project.source / "linked.py").symlink_to("train.py")
    project.commit("up", {"labels.npy": POINTER})
    checkout = applied(project)
    submodule, pointer = gaps.of(checkout)
    assert ("third/library is empty" in submodule, "labels.npy is only a Git LFS pointer" in pointer) == (True, True)

    git(checkout.path, "-c", "protocol.file.allow=always", "submodule", "update", "--init")
    (checkout.path / "labels.npy").write_bytes(b"the real file")
    assert (gaps.of(checkout), checkout.edits()) == ([], {})
    for name in ("build/lib/a.py", "env/pyvenv.cfg", "env/lib/b.py", ".ipynb_checkpoints/c.py", "local.py", "new.py"):
        (checkout.path / name).parent.mkdir(parents=True, exist_ok=True)
        (checkout.path / name).write_text("VALUE = 1\n")
    (checkout.path / "my_link.py").symlink_to("new.py")
    (checkout.path / "train.py").write_bytes(b"import local\n" + EDITED)
    (checkout.path / "train.py").chmod(0o755)
    assert "local.py" in checkout.identity().used(())  # a run still counts it
    (result,) = refresh(project.reload(), [checkout])
    (patch,) = result.patches.values()
    assert re.findall(rb"diff --git a/(\S+)", patch) == [b"new.py", b"train.py"]
    assert sorted(result.left_out) == ["local.py", "my_link.py", "the mode of train.py"]
    assert stash(checkout) == []
    assert check(project.reload(), "up") == []


SAVED = {
    "CRLF": lambda diff: diff.replace(b"\n", b"\r\n"),
    "a byte order mark": lambda diff: codecs.BOM_UTF8 + diff,
    "PowerShell": lambda diff: diff.decode().replace("\n", "\r\n").encode("utf-16"),
    "big-endian": lambda diff: codecs.BOM_UTF16_BE + diff.decode().encode("utf-16-be"),
}


@pytest.mark.parametrize("context", [0, 3])
@pytest.mark.parametrize("how", SAVED)
def test_a_patch_that_windows_has_saved_applies_and_can_be_refreshed(project, how, context):
    file = project.patch("up", {"train.py": EDITED}, context=context)
    file.write_bytes(SAVED[how](file.read_bytes()))
    checkout = applied(project)
    assert (checkout.path / "train.py").read_bytes() == EDITED
    (checkout.path / "train.py").write_bytes(EDITED.replace(b"2", b"3"))
    refresh(project.reload(), [checkout])
    assert file.read_bytes().startswith(b"A reason\n\ndiff --git")


def test_a_patch_whose_own_line_endings_were_lost_gets_the_cause(project):
    project.commit("up", {"other.py": b"a = 1\r\nb = 2\r\n"})
    file = project.patch("up", {"train.py": EDITED, "other.py": b"a = 1\r\nb = 3\r\n"}, context=3)
    file.write_bytes(re.sub(rb"\r?\n", b"\r\n", file.read_bytes()))
    with pytest.raises(UserError, match="saved with CRLF line endings"):
        applied(project)


def test_the_links_and_modes_of_a_patch_are_named_and_never_rewritten_away(project):
    (project.source / "lists").symlink_to("train.py")
    (project.source / ".gitignore").chmod(0o755)
    file = project.patch("up", {"train.py": EDITED}, context=3)
    checkout, before = applied(project), file.read_bytes()
    named = [gap.partition(",")[0] for gap in gaps.of(checkout)]
    assert named == ["a.patch sets the mode of .gitignore", "a.patch changes the link or submodule lists"]
    (checkout.path / "train.py").write_bytes(EDITED.replace(b"2", b"3"))
    with pytest.raises(UserError, match="which rewriting it would lose"):
        refresh(project.reload(), [checkout])
    assert file.read_bytes() == before


def test_new_names_uncommitted_work_and_finds_a_script_with_spaces_in_its_path(project, tmp_path):
    (project.source / "stage 1").mkdir()
    project.commit("up", {"train.py": b"", "stage 1/train cam.py": TRAINING})
    (project.source / "draft.py").touch()
    result = cli("new", "other", project.source, "--output", tmp_path / "other", "--single-stage")
    assert "uncommitted changes to draft.py" in result.stderr
    assert "stage 1/train cam.py:4" in result.stdout
    printed = cli("run", "other", "--dry-run", "--manifest", tmp_path / "other").stdout
    assert "'repo/stage 1/train cam.py'" in printed
    assert '"fsl_scale": 0.1' in printed  # as for ToCo


@pytest.mark.parametrize("optional", [[], ["absent"]], ids=["whole", "file by file"])
def test_a_file_that_a_mirror_lacks_is_named(project, optional):
    project.commit("up", {"large.bin": b"too large for the mirror"})
    git(project.source, "config", "uploadpack.allowFilter", "true")
    blob = git(project.source, "rev-parse", "HEAD:large.bin").decode().strip()
    (project.source / ".git/objects" / blob[:2] / blob[2:]).unlink()
    project.content["repositories"]["up"]["optional"] = optional
    with pytest.raises(UserError, match=r"cannot supply large.bin.*`exclude`"):
        applied(project)
    project.content["repositories"]["up"]["exclude"] = ["large.bin"]
    assert (applied(project).path / "train.py").exists()


def test_the_variables_of_a_hook_never_lead_git_to_the_hooks_repository(project, tmp_path, monkeypatch):
    project.commit("decoy", {"precious.py": b"a = 1\n"})
    decoy = tmp_path / "sources/decoy"
    project.patch("up", {"train.py": EDITED})
    before = {file: file.read_bytes() for file in decoy.rglob("*") if file.is_file()}
    for name, place in PLACES.items():
        monkeypatch.setenv(name, str(decoy / place))
    checkout = applied(project)
    assert (b"+loss = 2 * loss" in checkout.diff(), check(project.reload(), "up")) == (True, [])
    assert snapshot(checkout.path)["train.py"] == EDITED
    assert {file: file.read_bytes() for file in decoy.rglob("*") if file.is_file()} == before


@pytest.mark.parametrize(
    ("parser", "problem"),
    [
        (
            "p.add_argument('--batch_size')",
            "passes train.py an unknown flag '--batch-size'. Did you mean '--batch_size'?",
        ),
        ("p.add_argument('-b', '--batch-size-per-gpu')", None),
        ("import options\np.add_argument('--lr')", None),
        ("p.add_argument('--lr')\nfor name in names:\n    p.add_argument(\n        f'--{name}')", None),
        ("p.add_argument('--lr')\np.add_argument('--' + name)", None),
        ("p.add_argument('--lr')\np.parse_known_args()", None),
        ("fire.Fire(main)", None),
    ],
)
def test_check_finds_a_flag_that_the_script_never_had(project, parser, problem):
    project.commit("up", {"train.py": parser.encode(), "options.py": b"p.add_argument('--batch-size')"})
    step = {"name": "train", "repository": "up", "run": "{repo:train.py} --batch-size 2"}
    project.content["stages"] = {"own": {"steps": [step]}}
    assert check(project.manifest(), "up") == ([f"train {problem}"] if problem else [])


def test_each_inserted_line_that_switches_upstream_off_says_so():
    manifest = load()
    lines = [
        line
        for name in manifest.repositories
        for file in manifest.patch_files(name)
        for line in file.read_text().splitlines()
    ]
    switching = [line for line in lines if re.match(r"\+\s*(continue|break|return)\b", line)]
    assert len(switching) > 50
    assert [line.split() for line in switching if "  # " not in line] == [
        ["+", "return", "mask"]
    ]  # of our own function


@pytest.mark.parametrize("command", [["doctor"], ["weights", "list"], ["apply"]])
def test_a_tables_name_is_not_taken_for_a_misspelt_baseline(tmp_path, command):
    error = cli(*command, "voc", "--workspace", tmp_path, status=1).stderr
    assert ("'voc' is a table" in error, "toco" in error) == (True, False)
