"""The patch engine against git itself, on awkward bytes."""

import itertools

from hypothesis import given, settings
from hypothesis import strategies as st

from hfpl_patch.core.workspace import Workspace
from hfpl_patch.patching import lines, weave
from hfpl_patch.patching.series import quoted_upstream
from hfpl_patch.upstream import apply as engine
from hfpl_patch.upstream.checkout import Checkout
from hfpl_patch.upstream.refresh import refresh
from tests.support import Project, git, snapshot

LINE = st.sampled_from([b"x\n", b"y\r\n", b"\tz \n", b"\xe9\xff\n", b"\n", b"\r\n", b"a\rb\n", b"-- x\n", b"\0\x85\n"])
LINES = st.lists(LINE, max_size=6)
CONTENT = st.builds(lambda rows, last: b"".join(rows) + last, LINES, st.sampled_from([b"", b"end", b"end\r"]))
NAMES = ["f.py", "a b.py", "dätä.py"]
TREE = st.dictionaries(st.sampled_from(NAMES), CONTENT, min_size=1)


@st.composite
def insertion(draw, content):
    rows = lines.split(content)
    for added in draw(st.lists(LINES, min_size=1, max_size=3)):
        place = draw(st.integers(0, len(rows) - (not content.endswith(b"\n") and bool(content))))
        rows[place:place] = added
    return b"".join(rows)


def checkout(project):
    return Checkout(project.manifest(), Workspace(project.folder / "w"), "one")


def ours(one):
    return {path: content for path, content in snapshot(one.path).items() if not path.startswith("hfpl/")}


def by_git(project, one):
    source = project.folder / "sources/one"
    for patch in one.patches:
        git(source, "apply", "--unidiff-zero", "--whitespace=nowarn", patch)
    return snapshot(source)


@settings(max_examples=25)
@given(pin=TREE, changes=TREE, context=st.sampled_from([0, 3]))
def test_apply_equals_git_and_revert_restores_every_byte(tmp_path_factory, pin, changes, context):
    project = Project(tmp_path_factory.mktemp("bytes"))
    project.commit("one", pin)
    if pin | changes != pin:
        project.patch("one", changes, context=context)
    one = checkout(project)
    engine.apply([one])
    assert ours(one) == by_git(project, one) == pin | changes
    engine.revert([one])
    assert snapshot(one.path) == pin


@settings(max_examples=25)
@given(pin=TREE, insertion_only=st.booleans(), data=st.data())
def test_refreshed_patches_make_the_edited_files(tmp_path_factory, pin, insertion_only, data):
    project = Project(tmp_path_factory.mktemp("refresh"))
    project.content["insertion_only"] = insertion_only
    project.commit("one", pin)
    manifest, workspace, files = project.manifest(), Workspace(project.folder / "w"), dict(pin)
    for number in range(3):
        one = Checkout(manifest, workspace, "one")
        engine.apply([one])
        for name in data.draw(st.sets(st.sampled_from(NAMES), min_size=1)):
            content = data.draw(insertion(files.get(name, b"")) if insertion_only else CONTENT)
            if content != pin.get(name):
                files[name] = content
                (one.path / name).write_bytes(content)
        refresh(manifest, [one], f"{number}.patch", "A reason")
        manifest = project.reload()
    one = Checkout(manifest, workspace, "one")
    assert (one.status(), one.edits()) == ("applied", {})
    assert not insertion_only or [problem for patch in one.patches for problem in quoted_upstream(patch)] == []
    engine.revert([one])
    assert snapshot(one.path) == pin
    engine.apply([one])
    assert ours(one) == by_git(project, one) == files


@settings(max_examples=300)
@given(content=CONTENT, data=st.data())
def test_any_mix_of_insertions_and_removed_own_lines_stays_insertion_only(content, data):
    history = [content]
    for _ in range(2):
        history.append(data.draw(insertion(history[-1])))
    edited = data.draw(insertion(data.draw(st.sampled_from(history))))
    folded = weave.fold(history, edited, 2, data.draw(st.sampled_from([None, 1, 2])))
    assert (folded[0], folded[-1]) == (content, edited)
    assert [lines.first_lost(before, after) for before, after in itertools.pairwise(folded)] == [None, None]
    assert weave.fold(history, history[-1], 2, None) == history


@settings(max_examples=300)
@given(
    history=st.lists(st.none() | CONTENT, min_size=3, max_size=3), edited=st.none() | CONTENT, patch=st.integers(1, 2)
)
def test_any_edit_of_any_series_is_kept_whole(history, edited, patch):
    folded = weave.fold(history, edited, patch, None)
    assert (folded[0], folded[-1]) == (history[0], edited)


def test_a_line_inserted_among_equal_ones_is_not_taken_for_a_move():
    assert weave.fold([b"", b"x\nx\nx\nx\n", b"x\ny\nx\nx\nx\n"], b"", 2, None) == [b""] * 3
