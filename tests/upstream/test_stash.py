"""The advice for an edited checkout, followed as it is printed."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hfpl_patch.upstream.stash import _merge_lines
from tests.support import git

PIN = b"a = 1\nb = 2\nc = 3\n"
PATCHED = b"a = 1\nloss = 1\nb = 2\nc = 3\n"


@pytest.fixture
def edited(toy):
    """The user has added a line right below the patch's, and a file."""
    toy.project.commit("toy", {"train.py": PIN})
    toy.project.patch("toy", {"train.py": PATCHED})
    toy.api().apply("toy")
    (toy.checkout / "train.py").write_bytes(PATCHED.replace(b"b = 2", b"mine = 1\nb = 2"))
    (toy.checkout / "mine.py").write_text("new = 1\n")
    return toy


def follow_the_advice(toy, command, status=0):
    toy.project.manifest()
    set_aside, bring_back = re.findall(r"`hfpl-patch ([^`]+)`", toy.cli(command, "toy", status=1))
    toy.cli(*set_aside.split())
    toy.cli(command, "toy")
    return toy.cli(*bring_back.split(), status=status)


@pytest.mark.slow
def test_an_edit_survives_revert_and_apply(edited):
    follow_the_advice(edited, "revert")
    assert (edited.checkout / "train.py").read_bytes() == b"a = 1\nmine = 1\nb = 2\nc = 3\n"
    follow_the_advice(edited, "apply")
    assert (edited.checkout / "train.py").read_bytes() == b"a = 1\nloss = 1\nmine = 1\nb = 2\nc = 3\n"
    assert (edited.checkout / "mine.py").read_text() == "new = 1\n"


def test_an_edit_survives_a_new_pin(edited):
    edited.project.commit("toy", {"train.py": PIN + b"d = 4\n"})
    edited.project.patch("toy", {"train.py": PATCHED + b"d = 4\n"})
    follow_the_advice(edited, "apply")
    assert (edited.checkout / "train.py").read_bytes() == b"a = 1\nloss = 1\nmine = 1\nb = 2\nc = 3\nd = 4\n"


def test_a_collision_is_marked_and_keeps_both_sides(edited):
    (edited.checkout / "train.py").write_bytes(PATCHED.replace(b"loss = 1", b"loss = 5"))
    edited.project.patch("toy", {"train.py": PATCHED.replace(b"loss = 1", b"loss = 2")})
    assert "those to train.py collide" in follow_the_advice(edited, "apply", status=1)
    assert "<<<<<<< yours\nloss = 5\n=======\nloss = 2\n>>>>>>> now" in (edited.checkout / "train.py").read_text()


def test_status_shows_a_stash_and_a_second_one_cannot_replace_it(edited):
    edited.cli("stash", "toy")
    assert "train.py (stashed)" in edited.cli("status", "toy")
    (edited.checkout / "more.py").touch()
    assert "has a stash already" in edited.cli("stash", "toy", status=1)


def test_a_tree_that_git_has_made_pristine_is_not_called_applied(edited):
    git(edited.checkout, "stash", "-u")
    assert re.search(r"toy +\w+ +1 +patches removed\n", edited.cli("status", "toy"))


@given(st.lists(st.tuples(st.booleans(), st.booleans()), max_size=8))
def test_insertions_by_both_sides_are_all_kept(places):
    def text(patch, mine):
        rows = [(b"patch", patch and a, b"mine", mine and b) for a, b in places]
        return b"".join(
            b"%s %d\n" % (name, n)
            for n, (first, has_first, second, has_second) in enumerate(rows)
            for name, is_there in ((first, has_first), (second, has_second), (b"upstream", True))
            if is_there
        )

    assert _merge_lines(mine=text(False, True), base=text(False, False), now=text(True, False)) == text(True, True)
