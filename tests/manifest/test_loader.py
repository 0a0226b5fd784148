import pytest

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import BUNDLED
from hfpl_patch.manifest import load

TEXT = (BUNDLED / "baselines.yaml").read_text()


def load_text(folder, text, encoding="utf-8"):
    (folder / "patches").symlink_to(BUNDLED / "patches")
    (folder / "baselines.yaml").write_bytes(text.encode(encoding))
    return load(folder / "baselines.yaml")


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("commit: 32", "comit: 32", "unknown key 'comit'. Did you mean 'commit'?"),
        ("split: train, thresholds", "split: train, treshold", "Did you mean 'thresholds'?"),
        ("source: authors-code", "source: author-code", "Did you mean 'authors-code'?"),
        ("stages: [losses, seam,", "stages: [losses, saem,", "unknown stage 'saem'. Did you mean 'seam'?"),
        ("[losses.patch, crf", "[loses.patch, crf", "Did you mean 'losses.patch'?"),
        ("commit: 3212261b9d008581576b", "commit: 3212", "should match pattern"),
        ("version: 1", "version: '1'", "write 1 without quotes"),
        ("licence: MIT", "url: MIT", "the key 'url' is given twice"),
    ],
)
def test_a_typo_gives_its_line_and_the_nearest_name(tmp_path, right, wrong, message):
    line = TEXT[: TEXT.index(right)].count("\n") + 1
    with pytest.raises(UserError) as error:
        load_text(tmp_path, TEXT.replace(right, wrong, 1))
    assert any(f"line {line}:" in row and message in row for row in str(error.value).splitlines())


def test_a_placeholder_must_name_an_earlier_output(tmp_path):
    with pytest.raises(UserError, match=r"unknown input 'clasifier'\. Did you mean 'classifier'"):
        load_text(tmp_path, TEXT.replace("{input:classifier}", "{input:clasifier}", 1))


def test_a_least_number_of_updates_must_name_its_batch(tmp_path):
    with pytest.raises(UserError, match=r"at_least of cam\.epochs: unknown whole number 'cam\.lr'"):
        load_text(tmp_path, TEXT.replace("batch: cam.batch}", "batch: cam.lr}", 1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_read_the_same(tmp_path, encoding):
    (tmp_path / "plain").mkdir()
    expected = load_text(tmp_path / "plain", TEXT).model_dump()
    assert load_text(tmp_path, TEXT.replace("\n", "\r\n"), encoding).model_dump() == expected
