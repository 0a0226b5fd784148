import csv
import os
import shutil
import subprocess

import numpy as np
import pytest

from hfpl_patch.manifest import load
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.pipeline.records import run_records
from hfpl_patch.pipeline.records.facts import Run
from hfpl_patch.pipeline.runs import describing
from hfpl_patch.report import comparison
from tests.support import cli

NASTY = "<script>document.title='x'</script>|_%&\\"


def add_run(workspace, j, failed=False, code="a", stack="modern", **request):
    """A record of SEAM as the runner writes it, with every score equal to `j`."""
    run = describing.describe(make_plan(load(), Request("seam", **request), "cpu")).to_json()
    run |= {
        "environment": {"stack": stack, "image": stack},
        "repositories": {"seam": {"commit": "c", "patches": {}, "code": code}},
    }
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


def test_results_stand_beside_the_paper_and_apart_from_all_else(tmp_path):
    add_run(tmp_path, 66, seed=1)
    add_run(tmp_path, 68, seed=2, code="edited")
    add_run(tmp_path, 1, seed=2, failed=True)
    add_run(tmp_path, 1, seed=3, failed=True)
    add_run(tmp_path, 5, smoke=True)
    add_run(tmp_path, 6, subset=True)
    add_run(tmp_path, 7, overrides={"mu": "1"})
    rows = final_rows(tmp_path)
    row = rows["Results", "seam res38, voc", "both"]
    numbers = [row[key] for key in ("n", "Mean", "Std", "Max", "Paper", "Difference")]
    assert numbers == ["2", "67.00", "1.41", "68.00", "66.7", "+0.30"]
    assert row["Note"] == "seed 3: failed at score-final; the runs differ in code or environment"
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
