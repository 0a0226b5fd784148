import ast
import inspect
import re
import shutil
from pathlib import Path

import pytest

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import BUNDLED, PACKAGE
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.losses import AddOn
from hfpl_patch.manifest import load
from hfpl_patch.patching.series import quoted_upstream, reason, stated_results
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.readers.lists import read_ids
from hfpl_patch.readers.step_files import read_dictionary
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.checkout import Checkout
from hfpl_patch.upstream.refresh import refresh
from tests.support import cli, snapshot


def test_bundled_patches_only_insert_and_give_their_reason():
    manifest = load()
    patches = sorted(BUNDLED.glob("patches/*/*"))
    assert patches == sorted(patch for name in manifest.repositories for patch in manifest.patch_files(name))
    assert [problem for patch in patches for problem in quoted_upstream(patch)] == []
    assert all(reason(patch) for patch in patches)


@pytest.mark.slow
def test_check_passes_on_all_repositories(upstream):
    assert cli("check").stdout.count(": ok") == len(upstream.repositories)


def test_check_catches_that_mctformers_head_lacks_the_model(upstream):
    result = cli("check", "mctformer", "--ref", "HEAD", status=1)
    assert "losses.patch: merged" in result.stdout
    assert "models.py does not define deit_small_MCTformerV2_patch16_224" in result.stderr


@pytest.mark.slow
def test_refresh_on_a_copy_of_the_bundled_patches(upstream, tmp_path):
    """SIPE's script has CRLF endings, and all three of its patches touch it."""
    shutil.copytree(BUNDLED / "patches", tmp_path / "patches")
    manifest = load(Path(shutil.copy(BUNDLED / "baselines.yaml", tmp_path)))
    checkouts = [Checkout(manifest, Workspace(tmp_path / "w"), name) for name in manifest.repositories]
    apply(checkouts)
    assert not any(result.patches for result in refresh(manifest, checkouts))
    script = tmp_path / "w/repos/sipe/train_resnet50_SIPE.py"
    original = script.read_bytes()
    script.write_bytes(original.replace(b"upsample=2", b"upsample=3"))
    refresh(manifest, checkouts)
    assert b"upsample=3)\r\n" in (tmp_path / "patches/sipe/losses.patch").read_bytes()
    script.write_bytes(original)
    refresh(manifest, checkouts)
    assert snapshot(tmp_path / "patches") == snapshot(BUNDLED / "patches")
    script.write_bytes(original.replace(b"\r\n", b"\n"))
    with pytest.raises(UserError, match="may only insert"):
        refresh(manifest, checkouts)


@pytest.mark.slow
def test_the_patch_commands_on_seam(upstream, tmp_path):
    assert "seam: applied" in cli("apply", "seam", "--workspace", tmp_path).stdout
    assert "seam: already applied" in cli("--workspace", tmp_path, "apply", "seam").stdout
    assert "+import hfpl.hooks" in cli("diff", "seam", HFPL_WORKSPACE=str(tmp_path)).stdout
    cli("revert", "seam", "--workspace", tmp_path)
    assert cli("diff", "seam", "--workspace", tmp_path).stdout == ""
    assert cli("status", "seam", "--workspace", tmp_path).stdout.count("not applied") >= 2


def test_no_engine_code_names_a_baseline():
    names = set(load().repositories) - {"lite"}  # which the loader and the demo must find
    only_text = {PACKAGE / "manifest/meanings.py", PACKAGE / "cli/help.py"}
    for path in set(PACKAGE.rglob("*.py")) - only_text:
        strings = {node.value for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Constant)}
        assert not strings & names, path


@pytest.mark.parametrize("baseline", ["seam", "sipe", "pmm", "mctformer", "spatial-bce", "toco", "mctformer-plus"])
def test_a_checkout_on_its_own_uses_the_settings_of_the_manifest(baseline):
    manifest = load()
    call = re.search(r"hooks\.add_on\((.*?)\)", (manifest.origin(baseline).patches / "losses.patch").read_text())[1]
    in_patch = {name: float(value) for name, value in re.findall(r"(\w+)=([\d.]+)", call)}
    defaults = {name: parameter.default for name, parameter in inspect.signature(AddOn).parameters.items()}
    step = next(step for step in make_plan(manifest, Request(baseline), "cpu").steps if step.spec.losses)
    assert step.hooks["add_on"].items() <= (defaults | in_patch).items()


@pytest.mark.slow
def test_apply_all_and_the_missing_class_shares(upstream, shared, tmp_path):
    result = cli("apply", "all", "--workspace", tmp_path)
    assert result.stdout.count(": applied") == len(upstream.repositories)
    shares = tmp_path / "repos/spatial-bce/datasets/voc12_init.npy"
    assert ("lacks datasets/voc12_init.npy" in result.stderr) != shares.exists()
    shares.unlink(missing_ok=True)
    error = cli("run", "spatial-bce", "--data", shared / "data/voc-6", "--workspace", tmp_path, status=1).stderr
    assert "voc12_init.npy is missing" in error

    # Every pipeline takes SEAM's VOC lists and labels, which is right only while the others have the same.
    def facts(ids, labels):
        vectors = {int(name): list(vector) for name, vector in read_dictionary(tmp_path / "repos" / labels).items()}
        return {name: vectors[int(name)] for name in read_ids(tmp_path / "repos" / ids)}

    expected = facts("seam/voc12/train_aug.txt", "seam/voc12/cls_labels.npy")
    assert len(expected) == 10582
    assert facts("sipe/data/trainaug_voc.txt", "sipe/data/cls_labels_voc.npy") == expected
    assert facts("mctformer/voc12/train_aug_id.txt", "mctformer/voc12/cls_labels.npy") == expected
    assert facts("spatial-bce/datasets/train_aug.txt", "spatial-bce/datasets/cls_labels.npy") == expected
    assert facts("irn/voc12/train_aug.txt", "irn/voc12/cls_labels.npy") == expected


def test_a_patch_with_a_damaged_file_name_is_refused(tmp_path):
    lines = [
        'diff --git "a/\\x" "b/\\x"',
        "index 12..34 100644",
        '--- "a/\\x"',
        '+++ "b/\\x"',
        "@@ -1,0 +2 @@",
        "+x",
        "",
    ]
    (tmp_path / "a.patch").write_text("\n".join(lines))
    with pytest.raises(UserError, match="the damaged name"):
        stated_results([tmp_path / "a.patch"])


@pytest.mark.slow
def test_a_baselines_patch_is_not_mixed_with_that_of_the_repository_with_its_lists(upstream, tmp_path):
    cli("apply", "seam", "--workspace", tmp_path)
    shown = cli("diff", "seam", "--patch", "losses", "--workspace", tmp_path).stdout
    assert ("train_SEAM.py" in shown, "engine.py" in shown) == (True, False)
    assert "engine.py" in cli("diff", "mctformer", "--patch", "losses", "--workspace", tmp_path).stdout
