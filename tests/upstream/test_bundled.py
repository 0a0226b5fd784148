from hfpl_patch.files import BUNDLED
from hfpl_patch.manifest import load
from hfpl_patch.upstream.series import quoted_upstream, reason
from tests.support import cli


def test_bundled_patches_only_insert_and_give_their_reason():
    manifest = load()
    patches = sorted((BUNDLED / "patches").glob("*/*"))
    assert patches == sorted(patch for name in manifest.repositories for patch in manifest.patch_files(name))
    assert [problem for patch in patches for problem in quoted_upstream(patch)] == []
    assert all(reason(patch) for patch in patches)


def test_check_passes_on_all_nine(upstream):
    assert cli("check").stdout.count(": ok") == 9


def test_the_patch_commands_on_seam(upstream, tmp_path):
    assert "seam: applied" in cli("apply", "seam", "--workspace", tmp_path).stdout
    assert "seam: already applied" in cli("--workspace", tmp_path, "apply", "seam").stdout
    assert "+import hfpl.hooks" in cli("diff", "seam", HFPL_WORKSPACE=str(tmp_path)).stdout
    cli("revert", "seam", "--workspace", tmp_path)
    assert cli("diff", "seam", "--workspace", tmp_path).stdout == ""
    assert cli("status", "seam", "--workspace", tmp_path).stdout.count("not applied") >= 2
