import shutil

import pytest

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.patching.series import quoted_upstream
from hfpl_patch.upstream import apply as engine
from hfpl_patch.upstream.check import check
from hfpl_patch.upstream.checkout import Checkout
from hfpl_patch.upstream.stash import stash
from tests.support import Project, git, snapshot

PIN = {"train.py": b"a = 1\nb = 2\n", "other.py": b"c = 3\n"}
PATCHED = b"a = 1\nadded = 1\nb = 2\n"


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    for name in ("one", "two"):
        project.commit(name, PIN)
        project.patch(name, {"train.py": PATCHED})
    return project


def checkouts(project):
    manifest = project.manifest()
    return [Checkout(manifest, Workspace(project.folder / "wörk space"), name) for name in manifest.repositories]


def test_after_one_fetch_everything_works_offline(project):
    one, _ = both = checkouts(project)
    assert one.status() == "not fetched"
    assert engine.apply(both) == {"one": True, "two": True}
    shutil.rmtree(project.folder / "sources")
    assert engine.apply(both) == {"one": False, "two": False}
    assert (one.status(), one.edits()) == ("applied", {})
    assert (one.path / "hfpl/losses/fsl.py").exists()
    assert b"+added = 1" in one.diff()
    engine.revert(both)
    assert (snapshot(one.path), one.status()) == (PIN, "not applied")
    engine.apply(both)
    assert (one.path / "train.py").read_bytes() == PATCHED


def test_one_bad_patch_leaves_every_checkout_as_it_was(project):
    project.patch("two", {"train.py": PATCHED}, "twice.patch")
    with pytest.raises(UserError, match=r"twice\.patch does not apply: before it, train\.py should be blob"):
        engine.apply(checkouts(project))
    assert not any(checkout.path.exists() for checkout in checkouts(project))


def test_a_failure_while_writing_is_rolled_back(project, monkeypatch):
    both = checkouts(project)
    engine.apply(both)
    engine.revert(both)
    write = engine.write_atomic

    def full_disk(path, content):
        if "two" in path.parts and path.name == "fsl.py":
            raise OSError("No space left on device")
        write(path, content)

    monkeypatch.setattr(engine, "write_atomic", full_disk)
    with pytest.raises(OSError, match="No space"):
        engine.apply(both)
    assert [(snapshot(c.path), c.status()) for c in both] == [(PIN, "not applied")] * 2


def test_a_changed_patch_is_noticed_and_other_edits_stay(project):
    one, _ = checkouts(project)
    engine.apply([one])
    (one.path / "other.py").write_bytes(b"mine = 1\n")
    project.patch("one", {"train.py": PATCHED + b"more = 1\n"})
    assert one.status() == "patches changed"
    engine.apply([one])
    assert (one.path / "train.py").read_bytes().endswith(b"more = 1\n")
    engine.revert([one])
    assert snapshot(one.path) == PIN | {"other.py": b"mine = 1\n"}


@pytest.mark.parametrize("change", ["revert", "patch", "pin"])
def test_edits_in_the_way_are_refused_and_the_advice_works(project, change):
    one, _ = checkouts(project)
    engine.apply([one])
    (one.path / "train.py").write_bytes(PATCHED + b"mine = 1\n")
    before = snapshot(one.path)
    if change == "pin":
        project.commit("one", {"new.txt": b"new"})
    if change == "patch":
        project.patch("one", {"train.py": PATCHED + b"more = 1\n"})
    action = engine.revert if change == "revert" else engine.apply
    with pytest.raises(UserError, match=r"you have edited train\.py.*hfpl-patch stash one"):
        action(checkouts(project)[:1])
    assert snapshot(one.path) == before
    stash(one)
    assert action(checkouts(project)[:1]) == {"one": True}
    assert checkouts(project)[0].edits() == {}
    assert (one.path / "new.txt").exists() == (change == "pin")


def test_a_patch_undone_with_git_comes_back(project):
    one, _ = checkouts(project)
    engine.apply([one])
    git(one.path, "checkout", "train.py")
    assert engine.apply([one]) == {"one": True}
    assert (one.path / "train.py").read_bytes() == PATCHED


def test_a_foreign_folder_is_left_alone(project):
    one, _ = checkouts(project)
    one.path.mkdir(parents=True)
    (one.path / "notes").write_bytes(b"mine")
    with pytest.raises(UserError, match="not made by hfpl-patch"):
        engine.apply([one])
    assert snapshot(one.path) == {"notes": b"mine"}


def test_check_finds_what_does_not_compile_and_what_is_unreachable(project):
    project.patch("one", {"train.py": b"fine = 1\n" + PIN["train.py"]})
    assert check(project.manifest(), "one") == []
    project.patch("one", {"train.py": b"(\n" + PIN["train.py"], "other.py": b"return\n" + PIN["other.py"]})
    assert [problem.split(",")[0] for problem in check(project.manifest(), "one")] == ["other.py", "train.py"]
    shutil.rmtree(project.folder / "sources" / "two")
    assert "cannot fetch" in check(project.manifest(), "two")[-1]


@pytest.mark.parametrize(
    ("content", "context", "kind"),
    [(b"new\na = 1\nb = 2\n", 1, "a context line"), (b"b = 2\n", 0, "a removed line"), (PATCHED, 0, "a hunk heading")],
)
def test_upstream_text_in_a_patch_is_found(project, content, context, kind):
    (problem,) = quoted_upstream(project.patch("one", {"train.py": content}, context=context))
    assert kind in problem
