import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def test_the_training_loop_example_trains():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/losses.md").read_text(), re.DOTALL)
    names = {}
    exec(code, names)
    assert names["parts"].isl > 0
    assert names["parts"].fsl != 0
    assert names["model"].weight.grad.any()


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
