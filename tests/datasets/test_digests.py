import os

import pytest

from hfpl_patch.core.files import file_digest
from hfpl_patch.datasets import coco, digests


@pytest.fixture
def reads(monkeypatch):
    """The files that are hashed. Every file counts as old enough to be remembered."""
    found = []
    monkeypatch.setattr(digests, "SETTLING_NS", -1)
    monkeypatch.setattr(digests, "file_digest", lambda path: found.append(path.name) or file_digest(path))
    return found


def test_a_file_is_read_again_only_when_it_has_changed(tmp_path, reads):
    for name in "ab":
        (tmp_path / name).write_text("old")
    digests.Digests(tmp_path / "cache").of(tmp_path, "ab")
    before = (tmp_path / "b").stat()
    while (tmp_path / "b").stat().st_ctime_ns == before.st_ctime_ns:
        (tmp_path / "b").write_text("new")
        os.utime(tmp_path / "b", ns=(before.st_atime_ns, before.st_mtime_ns))  # as rsync -t leaves it
    found = digests.Digests(tmp_path / "cache").of(tmp_path, "abc")
    assert (found, reads) == ({name: file_digest(tmp_path / name) for name in "ab"}, ["a", "b", "b"])
    (cache,) = (tmp_path / "cache").iterdir()
    cache.write_text('{"version": 1, "files": 3}')
    assert digests.Digests(tmp_path / "cache").of(tmp_path, "ab") == found


def test_coco_is_parsed_once_and_again_when_a_mask_is_gone(shared, tmp_path, monkeypatch):
    names = sorted(photo.stem for photo in shared.glob("data/coco-40/**/*.jpg"))
    (tmp_path / "ids").write_text("\n".join([*names, "000000000000"]))
    parsed, read = [], coco._read
    monkeypatch.setattr(coco, "_read", lambda *arguments: parsed.append(1) or read(*arguments))

    def load():
        return coco.load(shared / "data/coco-40", {"train": tmp_path / "ids"}, tmp_path / "cache")

    first = load()
    assert (load(), len(parsed), len(first.labels)) == (first, 1, 40)
    (first.masks / f"{names[0]}.png").unlink()
    assert (load().identities, len(parsed)) == (first.identities, 2)
    assert (first.masks / f"{names[0]}.png").exists()
