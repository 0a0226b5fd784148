"""The scripts of `lite` can be edited in one folder, without a new pin."""

import json
import shutil

from hfpl_patch import Project
from hfpl_patch.upstream.checkout import Checkout
from tests.released.test_workspaces import in_release
from tests.support import ROOT

CODE = """
import json, sys
from hfpl_patch import Project
from hfpl_patch.upstream.checkout import Checkout
project = Project(sys.argv[1])
project.apply("lite")
codes = [Checkout(project.manifest, project.workspace, name).identity() for name in ("lite", "lite-modes")]
print(json.dumps([[code.commit, code.files(()), code.first_release_digests(())[:1]] for code in codes]))
"""


def test_an_edit_reaches_an_old_workspace_and_repeats_nothing_once_it_is_declared(tmp_path):
    shutil.copytree(ROOT / "hfpl_patch", tmp_path / "hfpl_patch")
    shutil.copytree(ROOT / "patches", tmp_path / "patches")
    shutil.copy(ROOT / "baselines.yaml", tmp_path)

    def code():
        return json.loads(in_release(tmp_path, "-c", CODE, tmp_path / "w"))

    before, script = code(), tmp_path / "hfpl_patch/lite/scripts/train.py"
    script.write_text(script.read_text() + "# A remark.\n")
    assert [list(files) for _, files, _ in code()] == [["train.py"]] * 2
    assert (tmp_path / "w/repos/lite/train.py").read_text().endswith("# A remark.\n")
    in_release(tmp_path, "-m", "hfpl_patch.revisions", "keep")
    assert code() == before


def test_a_manifest_that_names_an_old_url_gets_the_old_scripts(tmp_path):
    old = Project(tmp_path).manifest.repositories["lite-modes"]
    entry = {"url": old.url, "commit": old.commit, "licence": "MIT"}
    (tmp_path / "baselines.yaml").write_text(json.dumps({"version": 1, "repositories": {"mine": entry}}))
    project = Project(tmp_path / "w", tmp_path / "baselines.yaml")
    project.apply("mine")
    assert Checkout(project.manifest, project.workspace, "mine").status() == "applied"
    assert "hfpl" not in (tmp_path / "w/repos/mine/train_spots.py").read_text()
