import re
import shlex
import shutil
from pathlib import Path

import pytest
import torch
import typer
from typer.testing import CliRunner

from docs import generate
from hfpl_patch.campaign.slurm import profile
from hfpl_patch.cli import app
from hfpl_patch.cli.help import EXAMPLES
from hfpl_patch.manifest import load
from tests.support import require_local_packages

ROOT = Path(__file__).parent.parent
PAGES = [
    ROOT / "README.md",
    *sorted(
        page for pattern in ("docs/**/*.md", "benchmarks/*.md", "tests/**/README.md") for page in ROOT.glob(pattern)
    ),
]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def python_in(page, start):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    (code,) = [block for block in blocks if block.startswith(start)]
    return code


def test_the_training_loop_example_trains():
    names = {}
    exec(python_in("docs/losses.md", "import torch"), names)
    assert names["parts"].isl > 0
    assert names["parts"].fsl != 0
    assert names["model"].weight.grad.any()


def test_the_readmes_lines_add_the_losses():
    logits = torch.randn(2, 3, 12, 12, generator=torch.Generator().manual_seed(0), requires_grad=True)
    names = {"logits": logits, "images": torch.rand(2, 3, 48, 48), "labels": torch.eye(3)[:2]}
    exec(python_in("README.md", "from hfpl_patch.losses"), names := names | {"classification_loss": torch.tensor(0.5)})
    names["loss"].backward()
    assert logits.grad.any()


@every_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def commands(group, path=()):
    for name, command in group.commands.items():
        yield from commands(command, (*path, name)) if hasattr(command, "commands") else [((*path, name), command)]


COMMANDS = dict(commands(typer.main.get_command(app)))


def parse(line):
    words = shlex.split(line.partition(" > ")[0], comments=True)
    (path,) = [path for path in COMMANDS if tuple(words[: len(path)]) == path]
    COMMANDS[path].make_context("hfpl-patch", words[len(path) :])


def test_the_generated_references_are_current():
    for path, text in generate.files().items():
        assert path.read_text("utf-8") == text, "run `python -m docs.generate`"
        assert path.suffix == ".json" or text.startswith("<!-- generated -->")


def test_every_option_and_argument_has_help():
    assert [(path, p.name) for path, command in COMMANDS.items() for p in command.params if not p.help] == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_help_shows_examples_that_are_valid(name):
    shown = CliRunner().invoke(app, [name, "--help"], prog_name="hfpl-patch").output.partition("Examples:")[2]
    lines = re.findall(r"^  hfpl-patch (.*)", shown, re.MULTILINE)
    assert len(lines) == len(EXAMPLES[name])
    for line in lines:
        parse(line)


@every_page
def test_the_commands_shown_exist_and_take_their_options(page):
    code = "".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL))
    for line in re.findall(r"^hfpl-patch (.*)", code.replace("\\\n", ""), re.MULTILINE):
        parse(line)


def test_the_site_profile_shown_loads(tmp_path):
    (text,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/reproducing.md").read_text(), re.DOTALL)
    (tmp_path / "site.yaml").write_text(text)
    assert profile.load(tmp_path / "site.yaml", load()).steps["train-cam"].hours == 20


def test_the_readme_credits_every_repository_with_its_licence():
    readme = (ROOT / "README.md").read_text()
    for repository in (entry for entry in load().repositories.values() if entry.url.startswith("https:")):
        assert re.search(rf"\({repository.url}\) \|.*\| {repository.licence} \|", readme, re.IGNORECASE)


@every_page
def test_links_to_sections_lead_somewhere(page):
    for target, section in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / target if target else page).read_text(), re.MULTILINE)
        assert section in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.slow
def test_the_api_example_runs(upstream, shared, tmp_path, monkeypatch, capsys):
    require_local_packages(upstream, "mctformer")
    monkeypatch.setenv("HFPL_WORKSPACE", str(tmp_path / "workspace"))
    names = {"voc": shared / "data/voc-6"}
    exec(python_in("docs/scores.md", "from hfpl_patch import Machine"), names)
    printed = capsys.readouterr().out
    assert "11 of 11: score-final" in printed
    assert "2007_000032.png" in printed
    assert printed.endswith(f"{names['run'].name} True\n")
    shutil.rmtree(tmp_path)  # several GB
