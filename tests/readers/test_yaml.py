"""YAML means what was typed, and what is past the limits is refused."""

import subprocess
import sys

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from hfpl_patch.campaign.slurm import profile
from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.manifest import load
from hfpl_patch.manifest.loader import PAPERS
from hfpl_patch.manifest.model import Manifest
from hfpl_patch.pipeline.planning.identity import without_code
from tests.support import cli

BUNDLED = load()
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 10))


def site(folder, text):
    (folder / "site.yaml").write_text(text, "utf-8")
    return profile.load(folder / "site.yaml", BUNDLED)


def setting(folder, text):
    (folder / "m.yaml").write_text(f"version: 1\nstages:\n  s:\n    settings:\n      x: {{source: assumed, {text}}}\n")
    return load(folder / "m.yaml").stages["s"].settings["x"]


@pytest.mark.parametrize(("typed", "hours"), [("20:00:00", 20), ("1-12:30:00", 36.5), ("'4:00:00'", 4), ("1e1", 10)])
def test_hours(tmp_path, typed, hours):
    assert site(tmp_path, f"limits:\n  hours: {typed}").limits.hours == hours


@given(st.from_regex(r"[0-9][0-9_.:ex]{0,8}[0-9]", fullmatch=True))
def test_an_account_stays_as_typed(tmp_path_factory, typed):
    assert str(site(tmp_path_factory.mktemp("site"), f"sbatch:\n  account: {typed}").sbatch["account"]) == typed


@pytest.mark.parametrize("typed", ["012345", "2024_17"])
def test_accounts_that_look_like_numbers(tmp_path, typed):
    assert site(tmp_path, f"sbatch: {{account: {typed}}}").sbatch == {"account": typed}


@pytest.mark.parametrize(
    ("typed", "value"),
    [("016", 16), ("1e-2", 0.01), ("20_000", 20000), ("'016'", "016"), ("[08, 1e3]", [8, 1000.0]), ("yes", True)],
)
def test_values(tmp_path, typed, value):
    assert repr(setting(tmp_path, f"value: {typed}").value) == repr(value)


def test_off_among_choices_is_a_name(tmp_path):
    assert setting(tmp_path, "value: off, choices: [on, off]").value == "off"


def test_a_finished_step_that_got_1e_2_as_text_stays_finished():
    old = {"command": [["--lr", "1e-2"]], "settings": {"lr": "1e-2"}}
    assert without_code(old) == without_code({"command": [["--lr", "0.01"]], "settings": {"lr": 0.01}})


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("value: 2024-13-45", "looks like a date"),
        ("value: 8, smoke: two", "its smoke value is text"),
        ("value: O.1, max: 1", "must be a number"),
        ("value: 3, max: 1", "outside its own bounds"),
        ("value: adam, choices: [adamw]", "Did you mean 'adamw'"),
        ("value: &x [*x]", "inside its own anchor"),
        ("value: !!python/name:os.getcwd ''", "is not allowed"),
    ],
)
def test_settings_are_checked(tmp_path, typed, message):
    with pytest.raises(UserError, match=f"line 5: .*{message}"):
        setting(tmp_path, typed)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("limits:\n\thours: 2", "line 2: it is indented with a tab"),
        ("limits:\n\xa0\xa0hours: 2", "line 2: it has a no-break space"),
        ("gres:\xa0gpu", "line 1: it has a no-break space"),
        ("```yaml\ngres: gpu\n```", "line 1: this is a Markdown fence"),
        ("gres: \u201cgpu\u201d", "line 1: it has curly"),
        ("limits: {hours: 20:00}", "to Slurm, 20:00 is twenty minutes"),
        (BOMB, "passes the limit of 200,000 values"),
        ("[" * 100_000, "deeper than the limit"),
    ],
    ids=range(8),
)
def test_the_cause_is_named(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        site(tmp_path, text)


@pytest.mark.parametrize("text", ["", "# nothing yet\n", "---\n# nothing yet\n", "sbatch:\n  # account: mine\n"])
def test_a_profile_of_comments(tmp_path, text):
    assert site(tmp_path, text).sbatch == {}


def test_plain_yaml_reads_as_it_does_elsewhere():
    assert Manifest.model_validate(yaml.safe_load(PAPERS.read_text())).stages.items() <= BUNDLED.stages.items()


def test_a_manifest_may_have_its_own_lite(toy):
    toy.project.content["baselines"]["lite"] = toy.project.content["baselines"]["toy"]
    assert [pipeline.backbone for pipeline in toy.api().manifest.baselines["lite"].pipelines] == ["x"]


@pytest.mark.parametrize("section", ["baselines", "repositories", "stages"])
def test_a_manifest_that_had_added_toco_itself_keeps_its_own(toy, section):
    content = toy.project.content
    content[section]["toco"] = content[section]["toy"]
    manifest = toy.api().manifest
    assert [p.backbone for p in getattr(manifest.baselines.get("toco"), "pipelines", [])] == ["x"] * (
        section == "baselines"
    )
    assert "deit-base" not in manifest.weights
    assert {"lite", "mctformer-plus"} <= manifest.baselines.keys()


def test_a_slurm_dry_run_shows_each_distinct_request(tmp_path):
    site(tmp_path, "sbatch: {account: 012345}\nsteps:\n  train-cam:\n    hours: 20:00:00\n")
    options = ["--executor", "slurm", "--profile", tmp_path / "site.yaml", "--workspace", tmp_path / "w"]
    lines = cli("reproduce", "gating", "--dry-run", *options).stdout.splitlines()
    (line,) = [line.split() for line in lines if "--time=20:00:00" in line]
    assert (line[0], line[1], line[-1]) == ("10", "--account=012345", "train-cam")


@pytest.mark.parametrize("kind", ["manifest", "list", "long list", "npy"])
def test_huge_files_are_refused_within_2_gb(tmp_path, kind):
    for folder in ("cams", "truth"):
        (tmp_path / folder).mkdir()
    Image.new("L", (4, 4), 1).save(tmp_path / "truth/a.png")
    file = tmp_path / "cams/a.npy"
    with file.open("wb") as opened:
        if kind == "long list":
            opened.write(b"a\n" * (2 * limits.PHOTOS))
        else:
            opened.truncate(10**9 if kind == "npy" else 3 * 10**9)
    scoring = ["eval", tmp_path / "cams", tmp_path / "truth"]
    arguments = {"manifest": ["list", "--manifest", file], "npy": scoring}.get(kind, [*scoring, "--list", file])
    command = ["prlimit", f"--as={2 << 30}", sys.executable, "-m", "hfpl_patch", *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, "limit of" in result.stderr) == (1, True), result.stderr
