"""Names in any script are drawn with a font that has them, or else numbered with a note."""

import numpy as np
import pytest
from fontTools.ttLib import TTFont
from PIL import Image

from hfpl_patch.core.errors import WorkspaceWarning
from hfpl_patch.pictures import drawing, fonts

MASK = np.ones((4, 4), np.uint8)


def legend(name):
    return drawing.with_legend(Image.new("RGB", (200, 60)), MASK, ["background", name]).tobytes()


def sheet(title):
    return drawing.sheet([(title, [])], side=160)


@pytest.fixture
def installed(monkeypatch):
    files = []
    monkeypatch.setattr(fonts, "installed", lambda: files)
    fonts._file_for.cache_clear()
    yield files
    fonts._file_for.cache_clear()


@pytest.mark.parametrize("name", ["猫", "고양이", "แมว", "बिल्ली"])
def test_without_a_font_a_name_is_numbered_with_a_note(installed, name):
    with pytest.warns(WorkspaceWarning, match=f"No installed font .* 1 is {name}"):
        assert legend(name) == legend("class 1")
    noted = drawing.sheet([(f"1  {'?' * len(name)}", []), (drawing.NO_FONT, [])], side=160)
    with pytest.warns(WorkspaceWarning, match="titles of a sheet"):
        assert sheet(f"1  {name}").tobytes() == noted.tobytes()


@pytest.mark.filterwarnings("error::hfpl_patch.core.errors.WorkspaceWarning")
def test_an_installed_font_that_has_the_letters_is_used(installed, tmp_path):
    made = TTFont(fonts._bundled())
    for table in made["cmap"].tables:
        if table.isUnicode():
            table.cmap[ord("猫")] = "W"
    made.save(tmp_path / "with-cat.ttf")
    (tmp_path / "broken.ttf").write_text("no font")
    installed += [str(tmp_path / "broken.ttf"), str(tmp_path / "with-cat.ttf")]
    assert legend("猫") == legend("W") != legend("Æble кот")
    assert sheet("猫").tobytes() == sheet("W").tobytes()


def test_letters_that_would_come_in_a_wrong_order_count_as_missing(installed, monkeypatch):
    monkeypatch.setattr(fonts.features, "check", lambda name: False)
    assert fonts._has_all(fonts._bundled(), "חתול")
    assert fonts.font_for("חתול", 12) is None
