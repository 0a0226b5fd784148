"""Variants: their manifests, checkouts and patches, and what they share with their baseline."""

import csv
import json
import shutil

import pytest
import yaml

from hfpl_patch import Project, Request, UserError
from hfpl_patch.manifest import load
from hfpl_patch.manifest.variants import repositories_of
from hfpl_patch.pipeline.planning.identity import code_of
from hfpl_patch.upstream import scaffold
from hfpl_patch.upstream.apply import apply
from hfpl_patch.upstream.check import check
from hfpl_patch.upstream.checkout import Checkout
from hfpl_patch.upstream.refresh import refresh
from tests import scenes
from tests.support import ROOT, cli, git, snapshot, thorough
from tests.toy import SCRIPT, statuses

FSL = "hfpl/losses/fsl.py"


def with_variant(folder, extends="seam", **keys):
    (folder / "baselines.yaml").write_text(
        yaml.safe_dump({"version": 1, "variants": {"mine": {"extends": extends, **keys}}})
    )
    return Project(folder / "workspace", folder)


def change(file, old, new):
    content = file.read_bytes()
    assert old.encode() in content
    file.write_bytes(content.replace(old.encode(), new.encode(), 1))


def append(file, line="CHANGED = True"):
    file.write_bytes(file.read_bytes() + f"\n{line}\n".encode())


@pytest.mark.parametrize("baseline", load().baselines)
def test_a_new_variant_plans_the_steps_of_its_baseline_in_its_own_repositories(tmp_path, baseline):
    file, renamed = scaffold.create_variant(load(), "mine", baseline, tmp_path)
    project = Project(tmp_path / "workspace", file)
    assert renamed[baseline] == "mine"
    for pipeline in project.manifest.baselines[baseline].pipelines:
        theirs, ours = (project.plan(Request(name, pipeline.dataset, pipeline.backbone)) for name in (baseline, "mine"))
        assert [(s.definition, s.memory) for s in ours.steps] == [(s.definition, s.memory) for s in theirs.steps]
        assert [s.spec.repository for s in ours.steps] == [renamed.get(s.spec.repository) for s in theirs.steps]
        assert (ours.pipeline.published, ours.extends) == ({}, baseline)


def test_its_settings_hold_as_those_of_set_do_and_new_ones_reach_its_code(tmp_path):
    settings = {"lambda": 0.5, "cam.batch": 16, "precision": "bf16", "margin": {"value": 0.1, "source": "assumed"}}
    project = with_variant(tmp_path, settings=settings, hooks={"train-cam": {"margin": "{margin}"}})
    ours = project.plan(Request("mine", overrides={"margin": 0.3, "posterior": "multinomial"}))
    same = {"lambda": 0.5, "cam.batch": 16, "precision": "bf16", "posterior": "multinomial"}
    theirs = project.plan(Request("seam", overrides=same))
    assert ours.steps[1].hooks.pop("margin") == 0.3
    assert [(s.definition, s.memory) for s in ours.steps] == [(s.definition, s.memory) for s in theirs.steps]
    assert project.plan(Request("mine", smoke=True)).settings["cam.batch"].value == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"extends": "seem"}, r"line \d+: variants.mine.extends: unknown baseline 'seem'. Did you mean 'seam'"),
        ({"settings": {"lamda": 1}}, "Did you mean 'lambda'"),
        ({"settings": {"lambda": 7}}, "lambda must lie between 0 and 1"),
        ({"settings": {"mu": {"value": 1, "source": "assumed"}}}, "Give only its new value"),
        ({"settings": {"own": {"value": 1, "source": "assumed"}}}, "no step gets this setting"),
        ({"hooks": {"train": {}}}, "unknown step 'train'"),
        ({"hooks": {"train-cam": {"a": "{nothing}"}}}, "unknown setting 'nothing'"),
        ({"patches": {"seam": []}}, "unknown repository 'seam'"),
        ({"patches": {"mine": ["gone.patch"]}}, "unknown patch 'gone.patch'"),
    ],
)
def test_a_mistake_in_a_variant_is_named(tmp_path, keys, message):
    with pytest.raises(UserError, match=message):
        with_variant(tmp_path, **keys)


@pytest.mark.parametrize(
    ("baseline", "repository", "path", "shared"),
    [
        ("lite", "mine", FSL, ["extract", "make-cams", "extract-eval", "predict"]),
        ("lite", "mine", "dino_train.py", ["extract", "make-cams", "extract-eval", "predict"]),
        ("lite", "mine", "features.py", []),
        ("lite", "mine", "hfpl/compat/seeding.py", []),
        ("seam", "mine", "train_aff.py", ["train-cam", "make-cams", "make-pseudo-labels"]),
        ("seam", "mine", FSL, []),
        ("seam", "mine", "tool/imutils.py", []),
    ],
)
def test_a_change_counts_for_every_step_that_could_reach_it(request, tmp_path, baseline, repository, path, shared):
    if baseline != "lite":
        request.getfixturevalue("upstream")
    project = with_variant(tmp_path, baseline)
    checkout = Checkout(project.manifest, project.workspace, repository)
    apply([checkout])
    steps = [step for step in project.plan(Request("mine", "custom")).steps if step.spec.repository == repository]
    steps = [step for step in steps if not step.is_weights]
    assert [code_of(step, checkout.identity()).files for step in steps] == [{}] * len(steps)
    append(checkout.path / path)
    code = checkout.identity()
    assert [step.name for step in steps if not code_of(step, code).files] == shared


def test_a_script_counts_for_the_step_whose_own_script_comes_to_import_it(tmp_path):
    project = with_variant(tmp_path, "lite")
    project.apply("mine")
    checkout = Checkout(project.manifest, project.workspace, "mine")
    append(checkout.path / "train.py")
    append(checkout.path / "extract.py", "import train")
    extract = next(
        step for step in project.plan(Request("mine", "custom", "efficientnet")).steps if step.name == "extract"
    )
    assert code_of(extract, checkout.identity()).files.keys() == {"extract.py", "train.py"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "baseline", [name if name in ("sipe", "lite") else thorough(name) for name in load().baselines]
)
def test_any_line_of_any_repository_can_be_changed_and_a_colleague_gets_the_same(upstream, tmp_path, baseline):
    """That includes upstream's lines, ours, and the losses. One of SIPE's scripts has CRLF endings."""
    before = git(ROOT, "status", "--porcelain")
    cli("new", "mine", "--extends", baseline, "--output", tmp_path / "mine")
    here, there = (["--manifest", tmp_path / "mine", "--workspace", tmp_path / name] for name in ("here", "there"))
    cli("apply", "mine", *here)
    names = repositories_of(upstream, "mine", baseline).values()
    for round_ in range(2):
        for folder in (tmp_path / "here/repos" / name for name in names):
            patched = json.loads((folder / ".git/hfpl-patch.json").read_text())["files"]
            for path in (path for path in patched if path.endswith(".py") and not path.startswith("hfpl/")):
                lines = (folder / path).read_bytes().splitlines(keepends=True)
                chosen = [index for index, line in enumerate(lines) if line.startswith(b"import ")][round_::2]
                kept = [line.replace(b"import ", b"import  ") if i in chosen else line for i, line in enumerate(lines)]
                (folder / path).write_bytes(b"".join(kept))
            append(folder / FSL, f"ROUND = {round_}")
            (folder / f"new_{round_}.py").write_text("VALUE = 1\n")
        assert "no patch holds your edits to" in cli("refresh", "mine", "--check", *here, status=1).stderr
        cli("refresh", "mine", *here, *(["--patch", "more", "--reason", "More"] if round_ else []))
        cli("refresh", "mine", "--check", *here)
    assert cli("apply", "mine", *here).stdout.count(": applied") == 0
    cli("apply", "mine", *there)
    for name in names:
        assert snapshot(tmp_path / "there/repos" / name) == snapshot(tmp_path / "here/repos" / name)
    assert cli("check", "--own", *here).stdout.splitlines() == [f"{name}: ok" for name in names]
    assert git(ROOT, "status", "--porcelain") == before


def test_check_says_whether_a_variant_survives_a_change_of_its_baseline(toy):
    toy.project.content["variants"] = {"mine": {"extends": "toy"}}
    project = toy.api()
    project.apply("mine")
    checkout = Checkout(project.manifest, project.workspace, "mine")
    change(checkout.path / "go.py", '"weights"', '"my weights"')
    refresh(project.manifest, [checkout])
    assert toy.project.reload().variants["mine"].patches == {"mine": ["changes.patch"]}
    toy.project.content["variants"]["mine"]["patches"] = {"mine": ["changes.patch"]}

    toy.project.patch("toy", {"go.py": b"# far from the variant's lines\n" + SCRIPT})
    assert check(toy.project.manifest(), "mine") == []
    toy.api().apply("mine")
    assert (checkout.path / "go.py").read_bytes().startswith(b"# far")
    assert b"my weights" in (checkout.path / "go.py").read_bytes()

    toy.project.patch("toy", {"go.py": SCRIPT.replace(b'"weights"', b'"their weights"')})
    (problem,) = check(toy.project.manifest(), "mine")
    assert problem.startswith("mine/changes.patch does not apply")
    with pytest.raises(UserError, match="git apply --reject"):
        toy.api().apply("mine")
    assert b"my weights" in (checkout.path / "go.py").read_bytes()


def test_a_variant_without_changes_shares_every_step(toy):
    toy.project.content["variants"] = {
        "mine": {"extends": "toy"},
        "other": {"extends": "toy", "settings": {"guess": 2}},
    }
    toy.run()
    assert statuses(toy.run(baseline="mine")) == ["cached"] * 3
    assert statuses(toy.run(baseline="other")) == ["cached", "done", "done"]


@pytest.mark.slow
def test_edits_to_a_baseline_can_be_carried_into_a_variant(tmp_path):
    with_variant(tmp_path, "lite")
    options = ["--manifest", tmp_path, "--workspace", tmp_path / "w"]
    for name in ("lite", "mine"):
        cli("apply", name, *options)
    change(tmp_path / "w/repos/lite/train.py", "import ", "import  ")
    append(tmp_path / "w/repos/lite" / FSL)
    assert "hfpl-patch new NAME --extends lite" in cli("refresh", "lite", *options, status=1).stderr
    (tmp_path / "edits.diff").write_text(cli("diff", "lite", "--edits", *options).stdout)
    assert "hfpl.hooks.add_on" not in (tmp_path / "edits.diff").read_text()
    git(tmp_path / "w/repos/mine", "apply", "-p2", tmp_path / "edits.diff")
    assert snapshot(tmp_path / "w/repos/mine") == snapshot(tmp_path / "w/repos/lite")


@pytest.mark.slow
def test_diff_shows_one_of_the_inherited_patches(upstream, tmp_path):
    with_variant(tmp_path, "seam")
    options = ["--manifest", tmp_path, "--workspace", tmp_path / "w"]
    cli("apply", "mine", *options)
    shown = cli("diff", "mine", "--patch", "resume", *options).stdout
    added = "".join(line for line in shown.splitlines() if line.startswith("+"))
    assert ("Resume(" in added, "add_on(" in added) == (True, False)


@pytest.mark.slow
def test_from_a_changed_line_and_loss_to_a_gain_in_the_report_and_on_to_a_colleague(tmp_path):
    data = scenes.write(tmp_path / "data", "objects", 6)
    cli("new", "mine", "--extends", "lite", "--output", tmp_path / "mine")
    own = ["--manifest", tmp_path / "mine/baselines.yaml", "--workspace", tmp_path / "w"]
    cli("apply", "mine", *own)
    change(tmp_path / "w/repos/mine/train.py", "args.lr", "2 * args.lr")
    change(tmp_path / "w/repos/mine/hfpl/losses/add_on.py", "self.fsl_scale * fsl", "0.5 * self.fsl_scale * fsl")
    cli("refresh", "mine", *own)
    small = ["--data", data, "--losses", "both", "--set", "size=64", "--set", "epochs=5", "--json"]
    small += ["--backbone", "efficientnet"]
    theirs, ours = (json.loads(cli("reproduce", name, "--seeds", 2, *small, *own).stdout) for name in ("lite", "mine"))
    assert len(list((tmp_path / "w/steps").glob("extract-*"))) == 1
    gains = [
        after["scores"]["J"] - before["scores"]["J"] for before, after in zip(theirs["runs"], ours["runs"], strict=True)
    ]
    assert all(gains)

    rows = csv.DictReader((tmp_path / "w/report/tables.csv").read_text().splitlines())
    base, variant = (row for row in rows if (row["Stage"], row["Score"], row["n"]) == ("Final segmentation", "J", "2"))
    assert (base["Pipeline"].split()[0], variant["Pipeline"].split()[0]) == ("lite", "mine")
    assert variant["Gain"].startswith(f"{sum(gains) / 2:+.1f} ± ")
    assert variant["Over"] == f"{base['Pipeline']}, both"
    assert variant["Gain"] in (tmp_path / "w/report/index.html").read_text()

    shutil.copytree(tmp_path / "mine", tmp_path / "colleague")
    shutil.rmtree(tmp_path / "w")
    again = cli("run", "mine", *small, "--manifest", tmp_path / "colleague", "--workspace", tmp_path / "fresh").stdout
    assert json.loads(again)["scores"]["J"] == ours["runs"][0]["scores"]["J"]
