import csv
import os
import shutil
import subprocess

import numpy as np
import pytest

from hfpl_patch import Project, UserError
from hfpl_patch.manifest import load
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.records import run_records
from hfpl_patch.pipeline.records.facts import Run
from hfpl_patch.pipeline.runs import describing
from hfpl_patch.report import comparison
from tests import own_photos, scenes
from tests.exported.browser import Browser
from tests.support import cli

NASTY = "<script>document.title='x'</script>|_%&\\"


def add_run(workspace, j, failed=False, code="a", stack="modern", more=None, **request):
    """A record of SEAM as the runner writes it, with every score equal to `j`."""
    run = describing.describe(make_plan(load(), Request("seam", **request), "cpu")).to_json()
    run |= {
        "environment": {"stack": stack, "image": stack},
        "repositories": {"seam": {"commit": "c", "patches": {}, "code": code}},
    } | (more or {})
    for step in run["steps"]:
        step["status"] = "done"
        if step["name"].startswith("score-"):
            step["scores"] = dict.fromkeys(["J", "F", "J&F"], j) | {"J_per_class": [j] * 21}
            step["shown"] = dict.fromkeys(["images", "masks", "predictions"], "gone") | {"ids": ["a"], "kind": "masks"}
    if failed:
        run["steps"][-1] = {"name": "score-final", "status": "failed"}
    return run_records.save(workspace / "runs", Run.model_validate(run))


def final_rows(workspace):
    cli("report", "--workspace", workspace)
    rows = csv.DictReader((workspace / "report/tables.csv").read_text().splitlines())
    return {
        (row["Kind"], row["Pipeline"], row["Losses"]): row
        for row in rows
        if (row["Stage"], row["Score"]) == ("Final segmentation", "J")
    }


def test_ablations_stand_beside_their_own_published_scores(tmp_path):
    add_run(tmp_path, 60, losses="isl", overrides={"lambda": "1.0", "samples": "5"}, split="train")
    add_run(tmp_path, 61, losses="isl", overrides={"lambda": "1", "samples": "5"}, split="train", seed=2)
    add_run(tmp_path, 50, losses="isl", overrides={"lambda": "1", "samples": "5"})
    add_run(tmp_path, 40, losses="isl", stack="paper")
    add_run(tmp_path, 30, losses="isl", stack="cuda12")
    rows = {
        key[1]: (row["n"], row["Mean"], row["Paper"]) for key, row in final_rows(tmp_path).items() if key[2] == "isl"
    }
    assert rows["seam res38, voc, lambda=1, samples=5, on train"] == ("2", "60.50", "62.6")
    assert rows["seam res38, voc, lambda=1, samples=5"] == ("1", "50.00", "")
    assert rows["seam res38, voc, paper stack"] == ("1", "40.00", "64.3")
    assert rows["seam res38, voc, cuda12 stack"] == ("1", "30.00", "64.3")
    assert rows["seam res38, voc"] == ("0", "", "64.3")
    assert "with lambda varied" not in (tmp_path / "report/index.html").read_text()
    for value in ("0.2", "0.4", "0.6"):
        add_run(tmp_path, 50, overrides={"lambda": value}, split="train")
    final_rows(tmp_path)
    assert (tmp_path / "report/index.html").read_text().count("with lambda varied") == 2  # caption and alt


@pytest.mark.parametrize(
    ("left_out", "notes"), [("score-final", []), ("score-", ["finished, but not scored for lack of masks"])]
)
def test_a_run_is_said_to_lack_masks_only_if_it_has_no_score_at_all(tmp_path, left_out, notes):
    run = add_run(tmp_path, 60, overrides={"mu": "1"}, more={"custom": {"working_copy": "mine", "held_out": False}})
    steps = [step for step in run.steps if not step.name.startswith(left_out)]
    run_records.save(tmp_path / "runs", run.model_copy(update={"steps": steps}))
    assert [row["Note"] for row in final_rows(tmp_path).values() if row["Note"] != "not run"] == notes


def test_results_stand_beside_the_paper_and_apart_from_all_else(tmp_path):
    add_run(tmp_path, 66, seed=1)
    add_run(tmp_path, 68, seed=2, more={"environment": {"image": "another"}})
    add_run(tmp_path, 1, seed=2, failed=True)
    add_run(tmp_path, 1, seed=3, failed=True)
    add_run(tmp_path, 5, smoke=True)
    add_run(tmp_path, 6, subset=True)
    add_run(tmp_path, 7, overrides={"mu": "1"})
    rows = final_rows(tmp_path)
    row = rows["Results", "seam res38, voc", "both"]
    numbers = [row[key] for key in ("n", "Mean", "Std", "Max", "Paper", "Difference")]
    assert numbers == ["2", "67.00", "1.41", "68.00", "66.7", "+0.30"]
    assert row["Note"] == "seed 3: failed at score-final; the runs differ in their environment"
    assert rows["Results", "pmm res38, voc", "fsl"]["Note"] == "not run"
    apart = [
        ("Smoke runs", "seam res38, voc"),
        ("Subset runs", "seam res38, voc"),
        ("Results", "seam res38, voc, mu=1"),
    ]
    assert [(rows[(*key, "both")]["Mean"], rows[(*key, "both")]["Paper"]) for key in apart] == [
        ("5.00", ""),
        ("6.00", ""),
        ("7.00", ""),
    ]


@pytest.fixture
def nasty_report(tmp_path):
    run_records.save(tmp_path / "runs", add_run(tmp_path, 1).model_copy(update={"overrides": {"note": NASTY}}))
    assert ("Results", f"seam res38, voc, note={NASTY}", "both") in final_rows(tmp_path)
    return tmp_path / "report"


def test_users_text_stays_text(nasty_report):
    assert "<script" not in (nasty_report / "index.html").read_text()
    assert r"\</script\>\|\_%\&\\ |" in (nasty_report / "tables.md").read_text()
    assert r"$|$\_\%\&\textbackslash{} &" in (nasty_report / "tables.tex").read_text()


@pytest.mark.skipif(not shutil.which("chromium"), reason="there is no Chromium")
def test_the_page_loads_in_a_browser(nasty_report):
    quiet = ["--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
    command = ["chromium", "--headless", "--disable-gpu", "--disable-quic", *quiet, "--dump-dom"]
    command += [f"--user-data-dir={nasty_report / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    page = subprocess.run(
        [*command, (nasty_report / "index.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert "<title>hfpl-patch report</title>" in page
    assert "&lt;script&gt;" in page
    assert 'src="data:image/png' in page


def test_the_page_opens_with_own_results_and_their_gains(tmp_path):
    for seed, (before, after) in enumerate([(60, 61), (62, 64), (64, 67)], 1):
        add_run(tmp_path, before, losses="none", seed=seed)
        add_run(tmp_path, after, losses="both", seed=seed)
    add_run(tmp_path, 61, losses="isl")
    final_rows(tmp_path)
    own, _, rest = (tmp_path / "report/index.html").read_text().partition("All figures")
    assert ("not run" in own, "not run" in rest) == (False, True)
    for cell in ("64.0<small>+2.0 ± 2.5</small>", "61.0<small>+1.0</small>", "66.7 / 44.7 / 55.7"):
        assert cell in own


@pytest.mark.parametrize("seeds", [2, 5, 11, 12, 40])
def test_the_interval_is_students(seeds):
    stats = pytest.importorskip("scipy.stats")
    before, after = np.random.default_rng(seeds).normal(size=(2, seeds))
    expected = stats.ttest_rel(after, before).confidence_interval()
    found = comparison.gain(dict(enumerate(before)), dict(enumerate(after)))
    assert found.margin == pytest.approx((expected.high - expected.low) / 2, rel=2e-3)


def test_class_names_stay_text(tmp_path):
    for losses in ("none", "both"):
        run = add_run(tmp_path, 1, losses=losses).model_copy(update={"class_names": ["$x^$"]})
        run_records.save(tmp_path / "runs", run)
    assert final_rows(tmp_path)["Results", "seam res38, voc", "both"]["n"] == "1"
    assert "Gain per class" in (tmp_path / "report/index.html").read_text()


def weights(checksum, origin):
    return {"initial_weights": {"resnet38": {"source": "/my/start.pth", "sha256": checksum * 64, "origin": origin}}}


EDITED = {"repositories": {"seam": {"commit": "c", "patches": {}, "code": "b", "edits": ["hfpl/losses/fsl.py"]}}}


@pytest.mark.parametrize(
    ("other", "title"),
    [
        ({"code": "b"}, " (code 2)"),
        ({"more": weights("a", "unverified") | EDITED}, ", edited fsl.py"),
        ({"more": weights("b", "unverified")}, " (weights 2)"),
        ({"more": weights("b", "other")}, ", resnet38=start.pth (bbbbbbbb)"),
        ({"more": {"data": {"val": "b"}}}, " (data 2)"),
        ({"overrides": {"precision": "bf16"}}, ", precision=bf16"),
    ],
)
def test_runs_that_differ_are_never_averaged_and_none_replaces_another(tmp_path, other, title):
    usual = weights("a", "unverified") | {"data": {"val": "a"}}
    for seed in (1, 2):
        add_run(tmp_path, 60, seed=seed, more=usual)
    add_run(tmp_path, 10, **(other | {"more": usual | other.get("more", {})}))
    found = {key[1]: (row["n"], row["Mean"], row["Paper"]) for key, row in final_rows(tmp_path).items() if row["Mean"]}
    assert found == {"seam res38, voc": ("2", "60.00", "66.7"), f"seam res38, voc{title}": ("1", "10.00", "")}


def test_an_edit_and_a_sweep_have_their_gains_and_values_stand_in_their_order(tmp_path):
    for seed in (1, 2):
        add_run(tmp_path, 50 + seed, seed=seed, losses="none")
        add_run(tmp_path, 55 + seed, seed=seed)
        add_run(tmp_path, 58 + seed, seed=seed, more=EDITED)
        for value in ("50", "5", "100"):
            add_run(tmp_path, 60 + seed, seed=seed, losses="isl", overrides={"samples": value})
    add_run(tmp_path, 9, overrides={"cam.epochs": "1"})  # whose baseline would have to be as short
    found = [(key[1], row["Gain"], row["Over"]) for key, row in final_rows(tmp_path).items() if row["Mean"]]
    assert found == [
        ("seam res38, voc", "", ""),
        ("seam res38, voc", "+5.0 ± 0.0", "none"),
        ("seam res38, voc, edited fsl.py", "+3.0 ± 0.0", "seam res38, voc, both"),
        ("seam res38, voc, cam.epochs=1", "", ""),
        *((f"seam res38, voc, samples={n}", "+10.0 ± 0.0", "seam res38, voc, none") for n in (5, 50, 100)),
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex")
def test_the_latex_compiles_alone_and_within_a_paper(nasty_report):
    for seed, j in ((1, 60), (2, 62)):
        run = add_run(nasty_report.parent, j, seed=seed, losses="isl")
        run_records.save(nasty_report.parent / "runs", run.model_copy(update={"overrides": {"note": "é 猫 λ ß"}}))
    final_rows(nasty_report.parent)
    text = (nasty_report / "tables.tex").read_text()
    assert (r"ISL & 2 & $61.0 \pm 1.4$ &" in text, "not run" in text) == (True, False)
    (nasty_report / "paper.tex").write_text(
        r"\documentclass{article}\begin{document}\input{tables}\typeout{goes on}\end{document}"
    )
    for name in ("tables", "paper"):
        result = subprocess.run(
            ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", name], cwd=nasty_report, capture_output=True
        )
        assert (result.returncode, b"goes on" in result.stdout) == (0, name == "paper"), result.stdout[-2000:]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="there is no Chromium")
def test_a_browser_shows_scored_unscored_and_failed_runs_as_what_they_are(tmp_path):
    project, small = Project(tmp_path / "w"), {"size": 64, "epochs": 2}
    data = scenes.write(tmp_path / "shapes", "objects", 6)
    project.run(Request("lite", "custom", "efficientnet", overrides=small), data=data)
    project.run(
        Request("lite", "custom", "efficientnet", overrides=small), data=own_photos.as_folders(tmp_path / "plain")
    )
    (tmp_path / "w/repos/lite/extract.py").write_text("1 / 0")
    with pytest.raises(UserError):
        project.run(Request("lite", "custom", "efficientnet", seed=7, overrides=small), data=data)
    with Browser(tmp_path) as browser:
        browser.open(project.report())
        text = browser.ask("document.body.innerText")
        assert browser.ask("[...document.images].every(image => image.naturalWidth > 0)")
        assert browser.ask("document.documentElement.scrollWidth <= innerWidth")
    own = text.partition("Pictures of")[0]
    sections = {part.partition("\n")[0]: part for part in own.split("lite efficientnet, custom ")[1:]}
    scored, unscored, failed = (
        sections[title]
        for title in (
            "(shapes), epochs=2, size=64",
            "(plain), epochs=2, size=64",
            "(shapes), epochs=2, size=64, edited extract.py",
        )
    )
    for fact in (
        "shapes, 6 training photos",
        "2 (ball, box)",
        "efficientnet-lite0",
        "ISL + FSL: 1",
        project.runs()[0].saved[:10],
    ):
        assert fact in scored
    assert ("lack of masks" in unscored, "lack of masks" in scored + failed) == (True, False)
    assert "seed 7: failed at extract" in failed
    assert ("The CAMs of training photos" in text, "seam" in text) == (True, False)
    assert "finished, but not scored" in (tmp_path / "w/report/tables.md").read_text().partition("<details>")[0]
    assert {path.name for path in (tmp_path / "w/tensorboard").glob("*/*")} == {
        f"data={name},size=64,epochs=2" for name in ("shapes", "plain")
    }
