"""The user's git may default to SHA-256, but pins and patches name SHA-1 objects."""

import pytest

from hfpl_patch.core.workspace import Workspace
from hfpl_patch.example import project as example
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.checkout import Checkout
from tests.support import Project, git


@pytest.fixture
def manifest(tmp_path):
    project = Project(tmp_path)
    project.commit("lab", {"a.py": b"one\n"})
    project.patch("lab", {"a.py": b"one\ntwo\n"})
    return project.manifest()


def test_a_pin_is_fetched_and_patched(manifest, tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_DEFAULT_HASH", "sha256")
    apply([Checkout(manifest, Workspace(tmp_path / "w"), "lab")])
    assert (tmp_path / "w/repos/lab/a.py").read_bytes() == b"one\ntwo\n"
    assert git(tmp_path / "w/repos/lab", "rev-parse", "--show-object-format") == b"sha1\n"


def test_the_demo_has_the_same_commit(tmp_path, monkeypatch):
    usual = example.create(tmp_path / "usual")
    monkeypatch.setenv("GIT_DEFAULT_HASH", "sha256")
    other = example.create(tmp_path / "other")
    assert other.repositories["example"].commit == usual.repositories["example"].commit
