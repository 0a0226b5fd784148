import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer

from hfpl_patch.campaign.slurm import profile
from hfpl_patch.cli import app
from hfpl_patch.manifest import load
from tests.support import require_local_packages

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_the_training_loop_example_trains():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/losses.md").read_text(), re.DOTALL)
    names = {}
    exec(code, names)
    assert names["parts"].isl > 0
    assert names["parts"].fsl != 0
    assert names["model"].weight.grad.any()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def commands(group, path=()):
    for name, command in group.commands.items():
        yield from commands(command, (*path, name)) if hasattr(command, "commands") else [((*path, name), command)]


COMMANDS = dict(commands(typer.main.get_command(app)))


def test_the_reference_has_every_command_with_its_options():
    text = (ROOT / "docs/commands.md").read_text()
    rows = {
        tuple(re.findall(r"[a-z-]+", row[0])): row[1] for row in re.findall(r"^\| `([^`]+)`(.*)", text, re.MULTILINE)
    }
    everywhere = {"--workspace", "--manifest"}
    for path, command in COMMANDS.items():
        (row,) = [row for words, row in rows.items() if words[: len(path)] == path]
        options = {option for parameter in command.params for option in parameter.secondary_opts or parameter.opts}
        assert set(re.findall(r"--[a-z-]+", row)) == {o for o in options if o.startswith("--")} - everywhere, path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_shown_exist_and_take_their_options(page):
    code = "".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL))
    for line in re.findall(r"^hfpl-patch (.*)", code.replace("\\\n", ""), re.MULTILINE):
        words = shlex.split(line.partition(" > ")[0], comments=True)
        (path,) = [path for path in COMMANDS if tuple(words[: len(path)]) == path]
        COMMANDS[path].make_context("hfpl-patch", words[len(path) :])


def test_the_site_profile_shown_loads(tmp_path):
    (text,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/cluster.md").read_text(), re.DOTALL)
    (tmp_path / "site.yaml").write_text(text)
    assert profile.load(tmp_path / "site.yaml", load()).steps["train-cam"].hours == 20


def test_the_readme_credits_every_repository_with_its_licence():
    readme = (ROOT / "README.md").read_text()
    for repository in (entry for entry in load().repositories.values() if entry.url.startswith("https:")):
        assert re.search(rf"\({repository.url}\) \|.*\| {repository.licence} \|", readme, re.IGNORECASE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections_lead_somewhere(page):
    for target, section in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / target if target else page).read_text(), re.MULTILINE)
        assert section in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.slow
def test_the_api_example_runs(upstream, shared, tmp_path, monkeypatch, capsys):
    require_local_packages(upstream, "mctformer")
    monkeypatch.setenv("HFPL_WORKSPACE", str(tmp_path / "workspace"))
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)
    names = {"voc": shared / "data/voc-6"}
    exec(code, names)
    printed = capsys.readouterr().out
    assert "11 of 11: score-final" in printed
    assert "2007_000032.png" in printed
    assert printed.endswith(f"{names['run'].name} True\n")
    shutil.rmtree(tmp_path)  # several GB


def test_the_layers_shown_are_those_that_are_checked():
    tomllib = pytest.importorskip("tomllib")
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    checked = [layer.split(" | ") for contract in contracts for layer in contract.get("layers", [])]
    rows = re.findall(r"^\| (`\w+`(?:, `\w+`)*) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    assert [re.findall(r"\w+", row) for row in rows] == checked
