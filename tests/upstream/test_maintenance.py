"""`refresh`, `check --ref` and `pin`, on real repositories and a manifest written by hand."""

import json

import pytest

from hfpl_patch.core import files
from hfpl_patch.manifest import load
from hfpl_patch.upstream import pin
from tests.support import Project, cli, git, snapshot

pytestmark = pytest.mark.slow

ROWS = [f"line_{number} = {number}\n" for number in range(1, 21)]
MANIFEST = """# Ours
version: 1
insertion_only: true
repositories:
  one:  # the first
    url: {url}
    commit: "{commit}"  # März
    licence: MIT
    requires: {{model.py: [Net]}}
    patches:
      - a.patch  # why a
      - b.patch
stages:
  one:
    steps: [{{name: go, repository: one, run: "{{repo:go.py}} --lr 1", outputs: {{x: {{kind: file, path: x}}}}}}]
"""


def text(*rows):
    return "".join(rows).encode()


class Lab:
    """a.patch inserts after line 5 of train.py, and b.patch after line 15."""

    def __init__(self, folder):
        self.project, self.source = Project(folder), folder / "sources/one"
        self.file, self.patches, self.checkout = (
            folder / "baselines.yaml",
            folder / "patches/one",
            folder / "w/repos/one",
        )
        others = {"model.py": b"class Net: pass\n", "go.py": b"flag = '--lr'\n"}
        self.project.commit("one", {"train.py": text(*ROWS), **others})
        self.file.write_text(MANIFEST.format(**self.project.content["repositories"]["one"]))
        self.patches.mkdir(parents=True)
        rows = list(ROWS)
        for name, place in (("a", 5), ("b", 16)):
            rows.insert(place, f"{name} = 1\n")
            (self.source / "train.py").write_bytes(text(*rows))
            diff = git(self.source, "diff", "-U0", "--full-index").split(b"\n")
            diff = [row[: row.rindex(b"@@") + 2] if row.startswith(b"@@") else row for row in diff]
            (self.patches / f"{name}.patch").write_bytes(f"Reason {name}\n\nMore.\n\n".encode() + b"\n".join(diff))
            git(self.source, "add", "-A")
        git(self.source, "reset", "-q", "--hard")

    def cli(self, *arguments, status=0):
        result = cli(*arguments, "--manifest", self.file, "--workspace", self.checkout.parent.parent, status=status)
        return result.stdout if "--json" in arguments else result.stdout + result.stderr

    def stored(self):
        return {"manifest": self.file.read_bytes(), **snapshot(self.patches)}

    def edit(self, old, new, file="train.py"):
        (self.checkout / file).write_text((self.checkout / file).read_text().replace(old, new))

    def upstream(self, files):
        self.project.commit("one", files)
        return self.project.content["repositories"]["one"]["commit"]


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


def test_each_edit_goes_to_its_patch_and_reasons_stay(lab):
    lab.cli("apply", "one")
    before = lab.stored()
    assert "one: no edits" in lab.cli("refresh", "one")
    assert lab.stored() == before
    lab.edit("a = 1", "a = 2")
    lab.edit("b = 1\n", "b = 1\nbeside_b = 1\n")
    lab.cli("refresh", "one")
    first, second = lab.stored()["a.patch"], lab.stored()["b.patch"]
    assert first.startswith(b"Reason a\n\nMore.\n\ndiff")
    assert first.endswith(b"@@ -5,0 +6 @@\n+a = 2\n")
    assert second.endswith(b"@@ -16,0 +17,2 @@\n+b = 1\n+beside_b = 1\n")
    assert lab.stored()["manifest"] == before["manifest"]
    assert "one: already applied" in lab.cli("apply", "one")
    assert "one: ok" in lab.cli("check", "one")


def test_a_new_patch_joins_the_list_and_an_emptied_one_leaves_it(lab):
    lab.cli("apply", "one")
    before = lab.file.read_text()
    for name in ("new.py", "added.yaml", "log.txt"):
        (lab.checkout / name).write_text("x = 1\n")
    git(lab.checkout, "add", "added.yaml")
    lab.edit("b = 1\n", "")
    assert "--reason" in lab.cli("refresh", "one", "--patch", "c", status=1)
    output = lab.cli("refresh", "one", "--patch", "c", "--reason", "Reason c")
    assert "left out log.txt" in output
    assert "b.patch has left the series" in output
    assert lab.file.read_text() == before.replace("b.patch", "c.patch")
    assert lab.stored()["c.patch"].count(b"new file mode") == 2
    lab.cli("revert", "one")
    assert sorted(snapshot(lab.checkout)) == ["go.py", "log.txt", "model.py", "train.py"]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("train.py", "line_7 = 7", "line_7 = 8", "removes or alters line 7 of upstream's train.py"),
        ("model.py", "class Net: pass\n", "", "line 1 of upstream's model.py. These patches may only insert"),
        ("hfpl/losses/fsl.py", "2.5", "3", "only a variant's patch can hold edits to it"),
    ],
)
def test_edits_that_no_patch_may_hold_are_refused_and_stay(lab, file, old, new, message):
    lab.cli("apply", "one")
    lab.edit("a = 1", "a = 2")
    lab.edit(old, new, file)
    before = lab.stored(), snapshot(lab.checkout)
    assert message in lab.cli("refresh", "one", status=1)
    assert (lab.stored(), snapshot(lab.checkout)) == before


def test_a_stash_or_a_newer_patch_is_not_written_over(lab):
    assert "Run `hfpl-patch apply one` first" in lab.cli("refresh", "one", status=1)
    lab.cli("apply", "one")
    git(lab.checkout, "stash")
    assert "is back at the pin" in lab.cli("refresh", "one", status=1)
    (lab.patches / "a.patch").write_bytes(b"Newer " + lab.stored()["a.patch"])
    assert "patches changed" in lab.cli("refresh", "one", status=1)


def test_own_patches_may_be_ordinary_diffs(lab):
    lab.file.write_text(lab.file.read_text().replace("insertion_only: true\n", "").replace("b.patch", "plain.diff"))
    (lab.patches / "plain.diff").write_text(
        "--- a/train.py\t2024-01-01\n+++ b/train.py\t2024-01-01\n"
        "@@ -1,2 +1,2 @@\n-line_1 = 1\n+line_1 = 0\n line_2 = 2\n"
    )
    assert "one: ok" in lab.cli("check", "one")
    lab.cli("apply", "one")
    lab.edit("line_19 = 19\n", "")
    lab.cli("refresh", "one")
    assert b"-line_1 = 1\n+line_1 = 0\n" in lab.stored()["plain.diff"]
    assert b" line_18 = 18\n-line_19 = 19\n" in lab.stored()["plain.diff"]


def replayed(lab, *arguments, status=0):
    result = json.loads(lab.cli("check", "one", "--json", *arguments, status=status))["repositories"]["one"]
    places = [(c["file"], c["line"]) for patch in result["patches"] for c in patch["conflicts"]]
    return [patch["status"] for patch in result["patches"]], places


def test_check_tells_clean_from_merged_and_conflict(lab):
    elsewhere = lab.upstream({"other.py": b""})
    lab.upstream({"train.py": text("top = 1\n", *ROWS)})
    git(lab.source, "branch", "moved")
    lab.upstream({"train.py": text("top = 1\n", "next = 1\n", *ROWS[:14], "changed = 1\n", *ROWS[15:])})
    assert replayed(lab, "--ref", elsewhere[:8]) == (["clean", "clean"], [])
    assert replayed(lab, "--ref", "moved") == (["merged", "merged"], [])
    assert replayed(lab, "--ref", "HEAD", status=1) == (["merged", "conflict"], [("train.py", 17)])
    assert "cannot fetch 'nope'" in lab.cli("check", "one", "--ref", "nope", status=1)
    git(lab.source, "rm", "train.py")
    lab.upstream({})
    assert replayed(lab, "--ref", "HEAD", status=1) == (["conflict"] * 2, [("train.py", 5), ("train.py", 16)])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model.py": b"# Net\nclass NetPlus(Net): pass\n"}, "model.py does not define Net"),
        ({"go.py": b"flag = '--rate'\n"}, "go.py no longer takes --lr, which go passes"),
        ({}, "go.py is missing: the step go uses it"),
    ],
)
def test_a_clean_replay_fails_without_what_the_manifest_needs(lab, change, message):
    git(lab.source, "mv", "go.py", "went.py") if not change else None
    lab.upstream(change)
    before = lab.stored()
    assert replayed(lab, "--ref", "HEAD", status=1) == (["clean", "clean"], [])
    assert message in lab.cli("pin", "one", "HEAD", status=1)
    assert lab.stored() == before


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_pin_rewrites_the_commit_and_the_patches_and_nothing_else(lab, encoding, newline):
    written, old = lab.file.read_text().replace("\n", newline), lab.project.content["repositories"]["one"]["commit"]
    lab.file.write_bytes(written.encode(encoding))
    lab.cli("apply", "one")
    new = lab.upstream({"train.py": text("top = 1\n", *ROWS)})
    assert "a.patch: merged" in lab.cli("pin", "one", "HEAD")
    assert lab.file.read_bytes() == written.replace(f'"{old}"', new).encode(encoding)
    assert lab.stored()["a.patch"].startswith(b"Reason a\n\nMore.\n\ndiff")
    assert "one: ok" in lab.cli("check", "one")
    lab.cli("apply", "one")
    expected = text("top = 1\n", *ROWS[:5], "a = 1\n", *ROWS[5:15], "b = 1\n", *ROWS[15:])
    assert (lab.checkout / "train.py").read_bytes() == expected
    assert "already at" in lab.cli("pin", "one", "HEAD")


def test_a_pin_moves_to_a_fork_that_has_taken_a_patch(lab, tmp_path):
    git(tmp_path, "clone", lab.source, "fork")
    git(tmp_path / "fork", "apply", "--unidiff-zero", lab.patches / "a.patch")
    git(tmp_path / "fork", "commit", "-am", "Take a")
    assert "a.patch has left the series" in lab.cli("pin", "one", "HEAD", "--url", tmp_path / "fork")
    moved = load(lab.file).repositories["one"]
    assert (moved.url, moved.patches) == ((tmp_path / "fork").as_uri(), ["b.patch"])
    assert "one: ok" in lab.cli("check", "one")


def test_a_pin_that_fails_while_writing_changes_nothing(lab, monkeypatch):
    lab.upstream({"train.py": text("top = 1\n", *ROWS)})
    before, write = lab.stored(), files.write_atomic

    def full_disk(path, content):
        if path.suffix == ".yaml":
            raise OSError("No space left on device")
        write(path, content)

    monkeypatch.setattr(files, "write_atomic", full_disk)
    with pytest.raises(OSError, match="No space"):
        pin.move(load(lab.file), "one", "HEAD")
    assert lab.stored() == before


def test_a_conflicting_patch_can_be_left_out_and_made_again(lab):
    """The patch after it changes the same file, so its blob hashes must follow."""
    rows = [*ROWS[:4], "changed = 1\n", *ROWS[5:]]
    lab.upstream({"train.py": text(*rows)})
    assert "add --without a.patch" in lab.cli("pin", "one", "HEAD", status=1)
    assert "Did you mean 'a.patch'?" in lab.cli("pin", "one", "HEAD", "--without", "aa.patch", status=1)
    lab.cli("pin", "one", "HEAD", "--without", "a.patch")
    lab.cli("apply", "one")
    assert (lab.checkout / "train.py").read_bytes() == text(*rows[:15], "b = 1\n", *rows[15:])
    lab.edit("changed = 1\n", "changed = 1\na = 1\n")
    lab.cli("refresh", "one", "--patch", "a2", "--reason", "Again")
    assert load(lab.file).repositories["one"].patches == ["b.patch", "a2.patch"]
    assert "one: ok" in lab.cli("check", "one")


@pytest.mark.parametrize("only_inserts", [True, False])
def test_refresh_brings_earlier_patches_under_the_insertion_rule(tmp_path, only_inserts):
    project = Project(tmp_path)
    project.commit("one", {"train.py": text(*ROWS)})
    patch = project.patch(
        "one", {"train.py": text(*ROWS[:5], "mine = 1\n", *ROWS[5 if only_inserts else 6 :])}, context=3
    )
    project.content["insertion_only"] = True
    project.manifest()
    where, before = ["--manifest", tmp_path / "baselines.yaml", "--workspace", tmp_path / "w"], patch.read_bytes()
    cli("apply", "one", *where)
    assert "a context line" in cli("check", "one", *where, status=1).stderr
    if only_inserts:
        cli("refresh", "one", *where)
        cli("check", "one", *where)
        assert patch.read_bytes().startswith(b"A reason\n")
    else:
        assert "removes or alters line 6" in cli("refresh", "one", *where, status=1).stderr
        assert patch.read_bytes() == before
