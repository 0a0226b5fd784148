"""Tables, JSON files and pixels that were once misread without a word."""

import json
import re
import unicodedata
import zipfile

import cv2
import numpy as np
import openpyxl
import pytest
from PIL import Image

from hfpl_patch import DataFolder, UserError
from hfpl_patch.core import limits
from hfpl_patch.datasets.custom import copying, mask_files
from hfpl_patch.datasets.custom.survey import survey
from hfpl_patch.readers import photos
from hfpl_patch.readers.step_files import read_mask
from tests import own_photos
from tests.own_photos import photo, save

KINDS = dict(zip("abcdef", ["cat", "cat", "cat", "dog", "dog", "dog"], strict=True))
RIGHT = {name: [kind] for name, kind in KINDS.items()}


@pytest.fixture
def root(tmp_path):
    for seed, name in enumerate(KINDS):
        save(photo(seed), tmp_path / f"data/images/{name}.jpg")
    return tmp_path / "data"


def labels_in(root, **options):
    found = survey(DataFolder(root, **options), cache=None)
    found.raise_problems()
    return {item.photo.path.stem: [found.class_names[label + 1] for label in item.labels] for item in found.items}


def table(root, heading, row):
    rows = [
        row.format(name=name, kind=kind, n=n, odd=n % 2, is_dog=int(kind == "dog"))
        for n, (name, kind) in enumerate(KINDS.items())
    ]
    (root / "labels.csv").write_text("\n".join(filter(None, [heading, *rows])))
    return root


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        (None, "{name}.jpg,1{n},2{n},90,120,{kind}"),
        (None, "{name}.jpg,{kind},train"),
        ("file,label,weight\n,,kg", "{name}.jpg,{kind},3.{n}"),
        ("file,label,weight\ntext,text,kg", "{name}.jpg,{kind},3.{n}"),
        ("file,species,is_valid", "{name}.jpg,{kind},{odd}"),
        ("file,label,class_name", "{name}.jpg,{is_dog},{kind}"),
        ("filename,width,height,class,xmin,ymin", "{name}.jpg,90,80,{kind},{odd},{odd}"),
        ("file,labels", "{name}.jpg,\"('{kind}',)\""),
    ],
)
def test_tables_that_have_one_reading(root, heading, row):
    assert labels_in(table(root, heading, row)) == RIGHT


@pytest.mark.parametrize(
    ("heading", "row", "column"),
    [
        (None, "{name}.jpg,3.{n},{kind}", "3"),
        (None, "{name}.jpg,{kind},garden", "2"),
        ("file,species,outdoors", "{name}.jpg,{kind},{odd}", "Species"),
        ("file,category,label", "{name}.jpg,pet,{kind}", "label"),
        ("file,animal,owner", "{name}.jpg,{kind},x{n}", "animal"),
    ],
)
def test_columns_that_could_be_meant_are_a_question(root, heading, row, column):
    with pytest.raises(UserError, match=r"\(cat, dog\).*--label-columns"):
        labels_in(table(root, heading, row))
    assert labels_in(root, label_columns=(column,)) == RIGHT


@pytest.mark.parametrize(("between", "option"), [(" ", "space"), ("/", "/"), ("+", "+")])
def test_tags_that_never_stand_alone_are_a_question(root, between, option):
    table(root, "file,tags", "{name},place{odd}" + between + "{kind}")
    with pytest.raises(UserError, match=f"--label-separator {re.escape(option)};"):
        labels_in(root)
    assert labels_in(root, label_separator=option)["d"] == ["dog", "place1"]
    assert labels_in(root, label_separator="none")["d"] == [f"place1{between}dog"]


def test_merged_cells_that_were_saved_as_csv_are_refused(root):
    (root / "labels.csv").write_text("label,file\ncat,a\n,b\n,c\ndog,d\n,e\n,f\n")
    with pytest.raises(UserError, match="as merged cells are saved"):
        labels_in(root)


@pytest.mark.parametrize("gone", [["dog/1.jpg"], ["dog/1.jpg", "dog/2.jpg"]])
def test_the_row_of_a_missing_photo_labels_no_namesake(tmp_path, gone):
    names = ["cat/1.jpg", "cat/2.jpg", "dog/1.jpg", "dog/2.jpg"]
    for seed, name in enumerate(name for name in names if name not in gone):
        save(photo(seed), tmp_path / name)
    (tmp_path / "labels.csv").write_text("file,label\n" + "".join(f"{name},{name[:3]}\n" for name in names))
    with pytest.raises(UserError, match=r"dog/1\.jpg"):
        labels_in(tmp_path)


def workbook(root, change):
    book = openpyxl.Workbook()
    for row in [("file", "label"), *((f"{name}.jpg", kind) for name, kind in KINDS.items())]:
        book.active.append(row)
    change(book, book.active)
    book.save(root / "labels.xlsx")
    return root


def hide_an_old_sheet(book, sheet):
    old = book.create_sheet("old", 0)
    old.append(["a.jpg", "bird"])
    old.sheet_state, book.active = "hidden", 1


def add_a_cover(book, sheet):
    book.create_sheet("About", 0).append(["Made by", "us"])


def merge(book, sheet):
    sheet.merge_cells("B2:B4")
    sheet.merge_cells("B5:B7")


@pytest.mark.parametrize("change", [hide_an_old_sheet, add_a_cover, merge])
def test_workbooks(root, change):
    assert labels_in(workbook(root, change)) == RIGHT


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda book, sheet: sheet.cell(3, 2, "=B2"), "the formula in B3 has no stored value"),
        (lambda book, sheet: book.copy_worksheet(sheet), "has photos on the sheets Sheet, Sheet Copy"),
    ],
)
def test_doubtful_workbooks(root, change, message):
    with pytest.raises(UserError, match=message):
        labels_in(workbook(root, change))


def test_a_workbook_past_the_limit_is_refused_unread(root):
    with zipfile.ZipFile(root / "labels.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<c>" * (limits.WORKBOOK_CELLS + 1))
    with pytest.raises(UserError, match="limit of 1,000,000 cells"):
        labels_in(root)


def coco(tmp_path, change):
    root = own_photos.as_coco(tmp_path / "data")
    content = json.loads((root / "annotations.json").read_text())
    change(content)
    (root / "annotations.json").write_text(json.dumps(content, ensure_ascii=False), "utf-8")
    return copying.checked_copy(survey(root, None), tmp_path / "cache")


def with_a_parent(content):
    for category in content["categories"]:
        category["supercategory"] = "things"
    content["categories"].insert(0, {"id": 0, "name": "things", "supercategory": "none"})


def with_ids_as_text(content):
    for annotation in content["annotations"]:
        annotation.update(category_id=str(annotation["category_id"]), image_id=float(annotation["image_id"]))


@pytest.mark.parametrize("change", [with_a_parent, with_ids_as_text])
def test_cocos_json_as_tools_write_it(tmp_path, change):
    plain, changed = coco(tmp_path / "plain", lambda _: None), coco(tmp_path, change)
    assert (changed.class_names, changed.identities) == (plain.class_names, plain.identities)


def test_a_large_json_is_read_alike_and_one_past_the_limit_is_refused(tmp_path, monkeypatch):
    plain = coco(tmp_path / "plain", lambda _: None)
    monkeypatch.setattr(limits, "TEXT_BYTES", 10)
    large = coco(tmp_path / "large", lambda _: None)
    assert (large.class_names, large.identities) == (plain.class_names, plain.identities)
    monkeypatch.setattr(limits, "ANNOTATION_BYTES", 100)
    with pytest.raises(UserError, match="larger than the limit"):
        coco(tmp_path, lambda _: None)


def test_empty_outlines_still_give_labels(tmp_path):
    dataset = coco(tmp_path, lambda content: [entry.update(segmentation=[[]]) for entry in content["annotations"]])
    assert (len(dataset.unmasked), sum(map(len, dataset.labels.values()))) == (6, 6)


@pytest.mark.parametrize(
    ("corners", "painted"),
    [([5, 5, 88, 5, 88, 9, 5, 9], (5, 88)), ([5, 5, 9, 5, 9, 88, 5, 88], (5, 1)), ([5, 5, 9, 5, 9, 9], None)],
)
def test_a_size_that_is_stated_before_exif_turns_the_photo(tmp_path, corners, painted):
    """It is stored 80 wide and 90 high."""
    tags = Image.Exif()
    tags[0x0112] = 6
    save(photo(0, (80, 90)), tmp_path / "a.jpg", exif=tags)
    content = {
        "images": [{"id": 1, "file_name": "a.jpg", "width": 80, "height": 90}],
        "categories": [{"id": 1, "name": "cat"}],
    }
    content["annotations"] = [{"image_id": 1, "category_id": 1, "segmentation": [corners]}]
    (tmp_path / "result.json").write_text(json.dumps(content))
    found = survey(tmp_path, None)
    if painted is None:
        assert "nothing tells on which their outlines were drawn" in found.problems[0]
    else:
        assert mask_files.checked(found.items[0].photo, (80, 90), orientation=6)[painted] == 1


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("bits", [10, 12, 16])
def test_colours_in_any_part_of_16_bits(tmp_path, suffix, bits):
    pixels = np.asarray(photo(1))
    cv2.imwrite(str(tmp_path / f"a{suffix}"), pixels[..., ::-1].astype(np.uint16) << (bits - 8))
    assert np.array_equal(photos.read(tmp_path / f"a{suffix}"), pixels)


def test_class_ids_in_a_tiff_of_16_bit_colours(tmp_path):
    ids = own_photos.mask(["cat", "Æble"], own_photos.CLASSES)
    cv2.imwrite(str(tmp_path / "a.tif"), np.dstack([ids] * 3).astype(np.uint16))
    assert np.array_equal(read_mask(tmp_path / "a.tif", 4), ids)


def test_a_jpeg_may_lack_its_end_mark_but_no_pixels(tmp_path):
    root = own_photos.as_folders(tmp_path / "data")
    file = root / "cat/a.jpg"
    whole, pixels = file.read_bytes(), np.asarray(photos.read(file))
    file.write_bytes(whole[:-2])
    assert np.array_equal(photos.read(file), pixels)
    dataset = copying.checked_copy(survey(root, None), tmp_path / "cache")
    assert whole in [copy.read_bytes() for copy in dataset.images.iterdir()]
    for lost in (60, 300):
        file.write_bytes(whole[:-lost])
        with pytest.raises(UserError, match="not a readable photo"):
            photos.read(file)


def test_a_tag_that_pillow_cannot_write_again(tmp_path):
    """An orientation, and a resolution that is text where a fraction belongs."""
    tags = (
        b"Exif\0\0II*\0\x08\0\0\0\x02\0"
        + b"\x12\x01\x03\0\x01\0\0\0\x06\0\0\0"
        + b"\x1a\x01\x02\0\x03\0\0\0ab\0\0"
        + bytes(4)
    )
    save(photo(0, (80, 90)), tmp_path / "a.jpg", exif=tags)
    assert photos.read(tmp_path / "a.jpg").size == (90, 80)


@pytest.mark.parametrize("name", ["a.HEIC", "a.avif", "heic.jpg"])
def test_the_formats_of_phones(tmp_path, name):
    tags, upright = Image.Exif(), photo(1, (128, 96))
    tags[0x0112] = 6
    stored = upright.rotate(90, expand=True)
    if name.endswith("avif"):
        stored.save(tmp_path / name, exif=tags, quality=95)
    else:
        pytest.importorskip("pillow_heif").from_pillow(stored).save(tmp_path / name, exif=tags.tobytes(), quality=95)
    assert photos.header(tmp_path / name).size == (96, 128)
    assert np.abs(np.float32(photos.read(tmp_path / name)) - np.float32(upright)).mean() < 3


def test_no_photo_or_page_is_passed_over_without_a_word(tmp_path):
    root = own_photos.as_folders(tmp_path)
    photo(7).save(root / "cat/stack.tif", save_all=True, append_images=[photo(8)])
    photo(9).save(root / "cat/moving.gif")
    (root / "cat/IMG_1.CR2").touch()
    notes = " ".join(survey(root, None).notes)
    assert re.search(r"first page is used of 1 files with several: cat/stack\.tif", notes)
    assert re.search(r"Left out 2 pictures that are not JPEG.*: cat/IMG_1\.CR2, cat/moving\.gif", notes)


def test_a_class_list_with_its_accents_apart(tmp_path):
    name = unicodedata.normalize("NFD", "Hündin")
    for seed, folder in enumerate(["cat", name]):
        save(photo(seed), tmp_path / folder / f"{seed}.jpg")
    (tmp_path / "classes.txt").write_text(f"{name}\ncat\n", "utf-8")
    assert labels_in(tmp_path) == {"0": ["cat"], "1": ["Hündin"]}


@pytest.mark.parametrize("side", [12_000, 15_000])
def test_a_photo_past_the_limit_is_refused_unread(tmp_path, side):
    Image.new("1", (side, side)).save(tmp_path / "a.tif")
    with pytest.raises(UserError, match=r"128,000,000 pixels\. Shrink it"):
        photos.header(tmp_path / "a.tif")
