"""A release that adds a setting or a manifest key must not repeat the steps that leave it at its default."""

import json
import shutil

import pytest

from tests.released.test_workspaces import in_release
from tests.support import ROOT

DEFINITIONS = """
import json, sys
from hfpl_patch import Project, Request
plan = Project().plan(Request("seam", overrides=json.loads(sys.argv[1])))
print(json.dumps({step.name: step.definition for step in plan.steps}))
"""
ADDITIONS = {
    "hfpl_patch/losses/add_on.py": ("        upsample: int = 1,\n", "        margin: float = 0.5,\n"),
    "hfpl_patch/manifest/placeholders.py": ('"num_samples": "samples"', ', "margin": "margin"'),
    "hfpl_patch/manifest/model.py": ("    pattern: str | None = None\n", "    is_packed: bool = False\n"),
    "baselines.yaml": ("  losses:\n    settings:\n", "      margin: {value: 0.5, source: assumed}\n"),
}


def definitions(code, **overrides):
    return json.loads(in_release(code, "-c", DEFINITIONS, json.dumps(overrides)))


def test_a_new_loss_setting_and_a_new_key_of_outputs_count_only_when_they_are_used(tmp_path):
    for name in ("hfpl_patch", "patches", "docker"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "baselines.yaml", tmp_path)
    for path, (place, addition) in ADDITIONS.items():
        text = (tmp_path / path).read_text()
        assert text.count(place) == 1
        (tmp_path / path).write_text(text.replace(place, place + addition))
    today = definitions(ROOT)
    assert definitions(tmp_path) == today
    changed = definitions(tmp_path, margin=0.25)
    assert [name for name in today if changed[name] != today[name]] == ["train-cam"]


def test_every_definition_of_every_pipeline_is_that_of_the_last_release(code_of):
    code = """
import json
from hfpl_patch import Project, Request
project = Project()
requests = [
    Request(name, pipeline.dataset, pipeline.backbone, losses=losses, smoke=smoke, overrides=overrides)
    for name, baseline in project.manifest.baselines.items()
    for pipeline in baseline.pipelines
    for losses in ("none", "both")
    for smoke in (False, True)
    for overrides in ([{}, {"mode": "spots"}, {"mode": "regions"}, {"outlines": "soft"}] if name == "lite" else [{}])
    if pipeline.backbone != "dinov2"
]
names = [repr([r.baseline, r.dataset, r.backbone, r.losses, r.smoke, r.overrides]) for r in requests]
print(json.dumps({name: [step.definition for step in project.plan(r).steps] for name, r in zip(names, requests)}))
"""
    then, now = (json.loads(in_release(folder, "-c", code)) for folder in (code_of("0.3"), ROOT))
    assert len(then) > 80
    assert [name for name in then if now[name] != then[name]] == []


@pytest.mark.slow
def test_the_records_of_runs_name_their_code_as_the_last_release_did(code_of, upstream, tmp_path):
    """Otherwise a repeated run would get a second record, and the report would not average old seeds with new ones."""
    code = """
import json, sys
from hfpl_patch import Project
from hfpl_patch.upstream.checkout import Checkout
project = Project(sys.argv[1])
codes = {name: Checkout(project.manifest, project.workspace, name) for name in project.apply("all")}
print(json.dumps({name: checkout.identity().first_release_digests(())[0] for name, checkout in codes.items()}))
"""
    then, now = (json.loads(in_release(folder, "-c", code, tmp_path)) for folder in (code_of("0.3"), ROOT))
    assert now == then
