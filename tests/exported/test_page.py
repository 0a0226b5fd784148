"""review.html in Chromium, from a folder that has been moved, and whose photos are gone."""

import io
import json
import os
import shutil
import sys
from pathlib import Path
from urllib.parse import unquote_to_bytes

import numpy as np
import pytest
from PIL import Image

from hfpl_patch import predict
from hfpl_patch.exported.review import items, writing
from tests.exported.browser import Browser

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("chromium"),
    pytest.mark.filterwarnings("ignore:No installed font"),
    pytest.mark.skipif(not shutil.which("chromium"), reason="there is no Chromium"),
    pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse some of these file names"),
]
CLASS = "</script><!--<b>\"{{ script }}' &amp; 猫"
MARKUP, URL, SCRIPTS = "<img src=x onerror=alert(1)>\"'.png", "a#b/50%41 ?c\\.png", "猫 قطة.png"
OLD, OLD_AS_TEXT = os.fsdecode(b"caf\xe9.png"), "caf\\xe9.png"
COLUMNS = {MARKUP: (10, 10), URL: (56, 4), SCRIPTS: (30, 10), OLD: (0, 0)}  # that are surely bright, and barely


@pytest.fixture(scope="module")
def folder(network, tmp_path_factory):
    model = tmp_path_factory.mktemp("page")
    shutil.copy(network, model)
    description = {"version": 1, "run": "", "class_names": ["background", CLASS], "smoke": False, "longest_side": 80}
    (model / "model.json").write_text(json.dumps(description))
    for name, (sure, barely) in COLUMNS.items():
        pixels = np.zeros((80, 80), np.uint8)
        pixels[:, :sure], pixels[:, sure : sure + barely] = 255, 140
        (model / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(model / "in" / name)
    predict(model, model / "in", model / "out")
    shutil.rmtree(model / "in")
    return (model / "out").rename(model / "moved #1 100%?")


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    with Browser(tmp_path_factory.mktemp("chromium")) as browser:
        yield browser


@pytest.fixture
def page(chromium, folder):
    chromium.open(folder / "review.html")
    yield chromium
    chromium.ask("localStorage.clear(); sessionStorage.clear(); Storage.prototype.setItem = () => {}")
    assert chromium.seen("Runtime.exceptionThrown") == []


def names(page):
    return page.each("figure .name")


def file_at(address):
    return Path(os.fsdecode(unquote_to_bytes(address.removeprefix("file://"))))


def test_names_stay_text_and_all_comes_from_the_folder(page, folder):
    assert names(page) == [MARKUP, SCRIPTS, URL, OLD_AS_TEXT]
    assert page.each("figure .classes") == [*(f"{CLASS} area {share}%" for share in (25, 50, 75)), "nothing found"]
    assert page.each("figure img", "naturalWidth") == [80] * 8
    asked = [event["request"]["url"] for event in page.seen("Network.requestWillBeSent")]
    assert {file_at(address).parent for address in asked} == {folder, folder / "review"}
    page.press("Enter")
    for name in (MARKUP, SCRIPTS, URL, OLD):
        files = [file_at(address) for address in page.each("#viewer a", "href")]
        assert files == [folder / "masks" / name, (folder / "overlays" / name).with_suffix(".jpg")]
        assert all(file.is_file() for file in files)
        page.press("ArrowRight")


def test_filtering_and_sorting(page):
    page.choose("#sort", "largest")
    assert names(page) == [URL, SCRIPTS, MARKUP, OLD_AS_TEXT]
    page.choose("#class", "1")
    page.choose("#sort", "smallest")
    assert (names(page), page.each("#count")) == ([MARKUP, SCRIPTS, URL], ["3 of 4 photos, 0 marked"])
    page.choose("#class", "nothing")
    assert names(page) == [OLD_AS_TEXT]
    page.choose("#search", "猫")
    page.press("Enter", "m", "ArrowRight")
    assert (names(page), page.each("#empty, #viewer", "hidden")) == ([], [False, True])


def test_the_overlay_fades_to_the_bare_photo(page):
    def colour():
        """Left of the middle, where the photo is white and has the class."""
        return Image.open(io.BytesIO(page.screenshot())).convert("RGB").getpixel((540, 400))

    page.press("ArrowRight", "Enter")
    assert colour() == pytest.approx((241, 202, 115), abs=3)
    page.choose("#fade", "50")
    assert colour() == pytest.approx((248, 229, 185), abs=3)
    page.press("o")
    assert colour() == pytest.approx((255, 255, 255), abs=3)


def test_marks_are_made_by_key_and_click_and_are_remembered_saved_and_loaded(page, folder):
    page.click("figure .mark")
    page.press("ArrowRight", "Enter", "m", "ArrowRight", "m", "m", "Escape")
    page.click("#search")
    page.press("m")  # which is typed, and marks nothing
    page.reload()
    page.click("#only-marked")
    assert names(page) == [MARKUP, SCRIPTS]
    page.click("#save")
    saved = page.downloads / "marked.txt"
    page.until(lambda: saved.exists() and saved.stat().st_size)
    assert saved.read_text("utf-8") == f"{MARKUP}\n{SCRIPTS}\n"
    saved.write_text(f"{URL}\r\nother.jpg\r\n", "utf-8")
    page.upload("#file", saved)
    page.until(lambda: names(page) == [MARKUP, SCRIPTS, URL])
    assert page.each("#notice") == ["Marked 1 photo from marked.txt. 1 of its 2 lines name no photo of this page."]
    page.click("#clear")
    assert (names(page), page.each("#clear")) == ([], ["Undo"])
    page.click("#clear")
    assert names(page) == [MARKUP, SCRIPTS, URL]


@pytest.mark.parametrize("width", [320, 1280])
def test_of_ten_thousand_photos_only_those_in_sight_are_drawn(page, tmp_path, width):
    """They have neither a doubt nor a background."""
    mask = np.ones((1, 1), np.uint8)
    many = [items.describe(f"{'long' * 20}{n}.jpg", mask, f"{n}.png", None, smoke=True) for n in range(10_000)]
    writing.write(tmp_path, many, ["background", "wide" * 30], "Many")
    page.open(tmp_path / "review.html", width=width)
    page.press("End")
    assert (names(page)[-1], len(names(page)) < 50) == (many[-1].name, True)
    assert page.each("figure.current", "getBoundingClientRect().bottom")[0] < 800
    assert page.each("#sort option", "value") == ["largest", "smallest", "name"]
    assert "smoke run" in page.each("#notice")[0]
    page.press("Enter")
    assert page.each("html", "scrollWidth") == [width]


@pytest.fixture
def long_page(page, tmp_path):
    """Its folder has no pictures."""
    many = [
        items.describe(f"Bengal_{n}.jpg", np.ones((1, 1), np.uint8), f"{n}.png", None, smoke=False) for n in range(300)
    ]
    writing.write(tmp_path, many, ["background", "cat"], "Many")
    page.open(tmp_path / "review.html")
    return page


def selected(page):
    """The name of the selected photo, whose card must be in sight."""
    (card,), (window,) = (
        page.each(part, "getBoundingClientRect().toJSON()") for part in ("figure.current", "#scroller")
    )
    assert window["top"] - 2 <= card["top"] + card["height"] / 2 <= window["bottom"] + 2
    return page.each("figure.current .name")[0]


def test_a_mark_goes_to_the_photo_that_is_seen_as_selected(long_page):
    page, expected = long_page, []
    for move in (lambda: page.wheel(3000), lambda: page.wheel(-1300), lambda: page.press(*["Tab"] * 5)):
        move()
        expected.append(selected(page))
        page.press("m")
    assert page.each("figure:focus-within .name") == expected[-1:]
    assert page.ask("getComputedStyle(document.activeElement).outlineWidth") == "3px"
    page.click("#only-marked")
    assert (sorted(names(page)), len(set(expected))) == (sorted(expected), 3)


def test_the_place_survives(long_page, tmp_path):
    page = long_page
    page.wheel(5000)
    page.press("ArrowRight")
    place, top = selected(page), page.each("#scroller", "scrollTop")
    assert place != "Bengal_1.jpg"
    for action in (
        lambda: page.click("#fade"),
        page.reload,
        lambda: page.leave_and_come_back(tmp_path / "review/signs.json"),
        lambda: page.press("Enter", "Escape"),
    ):
        action()
        assert (selected(page), page.each("#scroller", "scrollTop")) == (place, top)
    for action in (
        lambda: page.resize(500),
        lambda: page.resize(1600, 600),
        lambda: [page.click("#only-marked") for _ in "ab"],
    ):
        action()
        assert selected(page) == place
    page.press("Enter")
    page.reload()
    assert (page.each("#viewer", "hidden"), page.each("#viewer .name"), page.each("#fade", "value")) == (
        [False],
        [place],
        ["50"],
    )


def test_search_takes_words_and_missing_pictures_are_explained(long_page):
    assert 'Keep the folder "review" beside this page' in long_page.each("#notice")[0]
    long_page.click("#search")
    long_page.type("Bengal 55 ")
    assert names(long_page) == ["Bengal_55.jpg", "Bengal_155.jpg", "Bengal_255.jpg"]
