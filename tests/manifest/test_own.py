"""A user's manifest on top of the bundled one."""

import json

import pytest
import yaml

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import BUNDLED
from hfpl_patch.manifest import editing, load
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from tests.support import Project, cli

EXAMPLE = BUNDLED / "examples/irn-cam/baselines.yaml"


def extend(folder, text):
    (folder / "own.yaml").write_text("version: 1\n" + text)
    return load(folder / "own.yaml", load())


def pipeline(baseline, backbone, stages):
    entry = f"{{dataset: voc, backbone: {backbone}, lists: voc, stages: [{stages}]}}"
    return f"baselines:\n  {baseline}:\n    title: T\n    pipelines:\n      - {entry}\n"


def test_a_bundled_baseline_can_get_another_final_stage(tmp_path):
    manifest = extend(tmp_path, pipeline("seam", "res101", "losses, seam, deeplab-v2-res101"))
    assert [p.backbone for p in manifest.baselines["seam"].pipelines] == ["res38", "res38", "res38", "res101"]
    assert make_plan(manifest, Request("seam", backbone="res101"), "cpu").steps[-3].name == "make-logits"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stages:\n  irn: {}\n", "line 3: stages.irn: the bundled manifest already has 'irn'"),
        (pipeline("seam", "res38", "losses, seam"), "line 6: baselines.seam.pipelines.0: the bundled manifest already"),
        (pipeline("mine", "x", "deeplab-v1-res38"), "for train-final: unknown input 'pseudo-labels'"),
        ("tables:\n  t: {title: T, rows: [{baseline: seam, set: {lamda: 1}}]}\n", "Did you mean 'lambda'?"),
        ("tables:\n  t: {title: T, rows: [{baseline: seam, set: {lambda: 2}}]}\n", "between 0 and 1"),
        ("lists:\n  l: {splits: {val: x}}\n", "add a list for train_aug and train"),
    ],
)
def test_mistakes_are_found_in_the_users_file(tmp_path, text, message):
    with pytest.raises(UserError) as error:
        extend(tmp_path, text)
    assert message in str(error.value)
    assert "own.yaml, line" in str(error.value)


def test_a_setting_that_reaches_no_step_cannot_be_set(toy):
    toy.project.content["stages"]["toy"]["settings"]["idle"] = {"value": 1, "source": "assumed"}
    toy.project.manifest()
    assert "--set idle would change nothing" in toy.cli("run", "--set", "idle=2", status=1)


def with_two_ways(toy):
    """The setting `way` chooses between two steps named second. Only the usual one takes `guess`."""
    settings = toy.project.content["stages"]["toy"]["settings"]
    settings["way"] = {"value": "usual", "source": "assumed", "choices": ["usual", "other"]}
    toy.steps[1]["when"] = {"way": ["usual"]}
    other = toy.steps[1] | {"when": {"way": ["other"]}, "run": toy.steps[1]["run"].replace("{guess}", "7")}
    toy.steps.insert(2, other)
    return other


def test_a_setting_chooses_between_steps(toy):
    with_two_ways(toy)
    usual, other = (toy.api().plan(Request("toy", overrides={"way": way})) for way in ("usual", "other"))
    assert [step.name for step in usual.steps] == [step.name for step in other.steps]
    assert [(plan.steps[1].arguments[-2], "guess" in plan.settings) for plan in (usual, other)] == [
        ("1", True),
        ("7", False),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"when": {"way": ["otter"]}}, "value of way 'otter'"),
        ({"when": {"guess": ["1"]}}, "setting with choices 'guess'"),
        ({"when": {"way": ["usual", "other"]}}, "with way=usual: two steps are named 'second'"),
        ({"outputs": {"final": {"kind": "file", "path": "final"}}}, "with way=other: .*input 'masks'"),
    ],
)
def test_every_choice_of_steps_is_checked(toy, change, message):
    with_two_ways(toy).update(change)
    with pytest.raises(UserError, match=message):
        toy.api().plan(Request("toy"))


def test_every_bundled_setting_reaches_a_step():
    manifest = load(EXAMPLE, load())
    for name, baseline in manifest.baselines.items():
        for entry in baseline.pipelines:
            overrides = {key: str(setting.value) for key, setting in manifest.settings(entry).items()}
            plan = make_plan(manifest, Request(name, entry.dataset, entry.backbone, overrides=overrides), "cpu")
            assert all(len(step.hooks["add_on"]) == 10 for step in plan.steps if step.spec.losses)


def test_the_published_schema_fits_the_manifests():
    jsonschema = pytest.importorskip("jsonschema")
    published = json.loads((BUNDLED / "docs/manifest.schema.json").read_text())
    for file in (BUNDLED / "baselines.yaml", EXAMPLE):
        jsonschema.validate(yaml.safe_load(file.read_text()), published)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(EXAMPLE.read_text().replace("kind: cams", "kind: cam")), published)


def test_a_scaffold_loads_and_plans(tmp_path):
    project = Project(tmp_path)
    code = {"cls_train.py": b"loss = 1\nloss.backward()\n", "infer.py": b"", "LICENSE": b"MIT License\n"}
    project.commit("mine", code)
    arguments = ["new", "mine", tmp_path / "sources/mine", "--output", tmp_path / "out"]
    assert "before one of: cls_train.py:2" in cli(*arguments).stdout
    assert "exists" in cli(*arguments, status=1).stderr
    file = tmp_path / "out/baselines.yaml"
    manifest = load(file, load())
    assert manifest.repositories["mine"].commit == project.content["repositories"]["mine"]["commit"]
    assert manifest.repositories["mine"].licence == "MIT"
    planned = cli("--manifest", file, "run", "mine", "--dry-run").stdout
    assert "python repo/cls_train.py" in planned
    assert "--sem_seg_bg_thres 0.25 " in planned  # as without the losses, so that they alone differ
    assert "no published figures" in cli("show", "mine", HFPL_MANIFEST=str(file)).stdout


def test_a_scaffold_of_a_single_stage_finds_a_scaler_and_the_script_that_leads_to_it(tmp_path):
    project = Project(tmp_path)
    code = {
        "engine.py": b"def train():\n    # loss.backward()\n    loss_scaler(loss, optimizer)\n",
        "main.py": b"from engine import train\nargs = parser.parse_args()\n",
        "aff_train.py": b"args = parser.parse_args()\nloss.backward()\n",
    }
    project.commit("mine", code)
    printed = cli("new", "mine", tmp_path / "sources/mine", "--output", tmp_path / "out", "--single-stage").stdout
    assert "before one of: engine.py:3, aff_train.py:2" in printed
    planned = cli(
        "--manifest", tmp_path / "out/baselines.yaml", "run", "mine", "--dry-run", "--set=train.ranks=2"
    ).stdout
    assert "--nproc_per_node=2 -- repo/main.py " in planned
    assert "--batch 2" in planned


@pytest.mark.parametrize("name", ["seam", "My Net", "all", "no"])
def test_a_scaffold_needs_a_usable_name(tmp_path, name):
    assert f"'{name}'" in cli("new", name, tmp_path, "--output", tmp_path / "out", status=1).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "entry",
    [
        "{url: u, commit: COMMIT, licence: MIT}",
        "\n    url: u\n    commit: COMMIT\n    licence: MIT",
        "\n    url: u\n    patches:\n    - a.patch\n    commit: COMMIT\n    licence: MIT\n",
        "\n    url: u\n    commit: COMMIT\n    licence: MIT\n    patches:\n      - a.patch",
    ],
)
@pytest.mark.parametrize("patches", [[], ["a.patch", "b.patch"], ["b.patch"]])
def test_a_patch_list_is_rewritten_in_any_style(tmp_path, entry, patches):
    (tmp_path / "patches/one").mkdir(parents=True)
    for name in "ab":
        (tmp_path / f"patches/one/{name}.patch").touch()
    manifest = extend(tmp_path, "repositories:\n  one: " + entry.replace("COMMIT", "a" * 40))
    for file, content in editing.edited(manifest, {"one": {"patches": patches}}).items():
        file.write_bytes(content)
    assert load(tmp_path / "own.yaml").repositories["one"].patches == patches


def test_a_relative_url_counts_from_the_manifest(toy):
    toy.project.content["repositories"]["toy"]["url"] = "./sources/toy"
    toy.project.manifest()
    assert "toy: applied" in toy.cli("apply", "toy")


def test_names_print_in_an_ascii_locale(tmp_path):
    (tmp_path / "own.yaml").write_bytes("version: 1\ntables: {t: {title: Täble, rows: [{baseline: seam}]}}".encode())
    assert "T\\xe4ble" in cli("list", "--manifest", tmp_path / "own.yaml", PYTHONIOENCODING="ascii").stdout
