"""What is understood of the user's folder."""

import shutil

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from hfpl_patch.core.errors import UserError
from hfpl_patch.datasets.custom import copying
from hfpl_patch.datasets.custom.survey import survey
from hfpl_patch.readers import photos
from hfpl_patch.readers.step_files import read_mask
from tests import own_photos
from tests.own_photos import CLASSES, LABELS, photo, save
from tests.support import cli, snapshot

LAYOUTS = [own_photos.as_folders, own_photos.as_table, own_photos.as_voc, own_photos.as_coco]
EXPECTED = {name: sorted(classes) for name, classes in LABELS.items()}
FLAGS = "".join(f"{n}.jpg;{';'.join(str(int(c in own)) for c in CLASSES)}\r\n" for n, own in LABELS.items())
PLAIN = "".join(f"{name}.jpg,{'|'.join(own)}\n" for name, own in LABELS.items())


def labels_in(root):
    found = survey(root, cache=None)
    found.raise_problems()
    names = found.class_names[1:]
    return {item.photo.path.stem: sorted(names[label] for label in item.labels) for item in found.items}


def dataset_of(root):
    return copying.checked_copy(survey(root, cache=None), root.parent / "cache")


def test_the_four_layouts_give_one_dataset_and_are_only_read(tmp_path):
    roots = [layout(tmp_path / layout.__name__) for layout in LAYOUTS]
    before = list(map(snapshot, roots))
    datasets = list(map(dataset_of, roots))
    for root, dataset in zip(roots, datasets, strict=True):
        assert labels_in(root) == EXPECTED
        assert dataset.class_names == ("background", "cat", "hot dog", "Æble")
        assert dataset.identities["train_aug"] == datasets[0].identities["train_aug"]
    assert [len(dataset.masked("train")) for dataset in datasets] == [0, 0, 6, 6]
    assert datasets[2].identities["masks"] == datasets[3].identities["masks"]
    assert list(map(snapshot, roots)) == before


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"sep=;\r\nPhoto;{';'.join(CLASSES)}\r\n{FLAGS};;;\r\n", "utf-8-sig"),
        (f"My photos\n\nPhoto;{';'.join(CLASSES)}\n{FLAGS.replace(';1', ';TRUE').replace(';0', ';FALSE')}", "utf-8"),
        (f"Photo;{';'.join(CLASSES)}\n{FLAGS.replace(';1', ';x').replace(';0', ';')}".replace(";", "\t"), "utf-16"),
        (f"Photo;{';'.join(CLASSES)}\n{FLAGS.replace(';1', ';1,0')}", "utf-8"),
        (f"Photo;{';'.join(CLASSES)}\n{FLAGS.replace(';1', ';1.00E+00')}", "utf-8"),
        (PLAIN.replace("f.jpg,cat", "f.jpg,Cat."), "utf-8"),
        ("name,label\n" + PLAIN.replace("|", ",").replace(".jpg", ""), "utf-8"),
        (",file,labels\n" + "".join(f'{i},C:\\p\\{n}.jpg,"{c}"\n' for i, (n, c) in enumerate(LABELS.items())), "utf-8"),
        ("file,label\n" + "".join(f"{n}.jpg,{c}\n" for n, own in LABELS.items() for c in own or [""]), "utf-8"),
    ],
    ids=[
        "excel",
        "title",
        "crosses",
        "decimals",
        "exponents",
        "no headings",
        "no quotes",
        "pandas",
        "a row for each label",
    ],
)
def test_tables_as_spreadsheets_save_them(tmp_path, text, encoding):
    assert labels_in(own_photos.as_table(tmp_path, text, encoding)) == EXPECTED


def test_a_workbook(tmp_path):
    own_photos.flat(tmp_path)
    book = openpyxl.Workbook()
    for row in [["photo", *CLASSES], *([name, *(int(c in own) for c in CLASSES)] for name, own in LABELS.items())]:
        book.active.append(row)
    book.save(tmp_path / "labels.xlsx")
    assert labels_in(tmp_path) == EXPECTED


@given(st.lists(st.sets(st.sampled_from(CLASSES)), min_size=6, max_size=6).filter(any), st.sampled_from(",;\t"))
def test_any_labels_survive_a_table(tmp_path_factory, classes, separator):
    wanted = dict(zip(LABELS, map(sorted, classes), strict=True))
    text = f"file{separator}labels\n" + "".join(f'{n}.jpg{separator}"{"; ".join(c)}"\n' for n, c in wanted.items())
    assert labels_in(own_photos.as_table(tmp_path_factory.mktemp("table"), text)) == wanted


@pytest.mark.parametrize(
    ("text", "encoding", "message"),
    [
        (PLAIN, "cp1252", "not UTF-8"),
        ("file,cat,dog\na.jpg,1,0\nf.jpg,2,1\n", "utf-8", "line 3: 'cat' must be 0 or 1"),
        ("file,cat,dog\nname,flag,count\na.jpg,1,0\nf.jpg,0,1\n", "utf-8", "two rows of headings"),
        ("file,label\na.jpg,1\nf.jpg,0\n", "utf-8", "could be classes or say whether one is present"),
        ("file,label\na.jpg,cat\nf.jpg,#N/A\n", "utf-8", "line 3: '#N/A' is no class"),
        ('file,label\na.jpg,"cat\nf.jpg,dog\n', "utf-8", "quotation mark"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, encoding, message):
    with pytest.raises(UserError, match=message):
        labels_in(own_photos.as_table(tmp_path, text, encoding))


def test_cvats_export_with_its_own_colours_lists_and_order(tmp_path):
    own_photos.flat(tmp_path / "JPEGImages")
    colours = np.array([[0, 0, 0], [250, 50, 83], [61, 245, 61], [51, 221, 255]], np.uint8)
    for name, classes in LABELS.items():
        save(Image.fromarray(colours[own_photos.mask(classes, CLASSES)]), tmp_path / f"SegmentationClass/{name}.png")
    lines = ["# label:color_rgb:parts:actions", "background:0,0,0::", "Æble:51,221,255::", "cat:250,50,83::"]
    (tmp_path / "labelmap.txt").write_text("\n".join([*lines, "hot dog:61,245,61::"]), "utf-8")
    (tmp_path / "ImageSets/Segmentation").mkdir(parents=True)
    (tmp_path / "ImageSets/Segmentation/Train.txt").write_text("\n".join(list(LABELS)[:5]), "utf-8")
    (tmp_path / "ImageSets/Segmentation/Validation.txt").write_text("f\n")
    found = survey(tmp_path, cache=None)
    assert (found.class_names, found.is_held_out) == (["background", "Æble", "cat", "hot dog"], True)
    assert labels_in(tmp_path) == EXPECTED


def test_photos_of_every_kind_arrive_upright_in_rgb(tmp_path):
    root, upright = tmp_path / "data", photo(1, (1200, 800))
    tags = Image.Exif()
    tags[0x0112] = 6
    save(upright.rotate(90, expand=True), root / "a/turned.jpg", exif=tags, quality=95)
    save(upright.rotate(90, expand=True), root / "a/turned.tif", exif=tags)
    save(upright.convert("CMYK"), root / "a/print.JPG", quality=95)
    save(upright.convert("RGBA"), root / "a/same name.png")
    save(upright, root / "b/same name.webp", quality=95)
    save(upright, root / "b/deep/old.bmp")
    save(upright.convert("L"), root / "b/grey.png")
    dataset = dataset_of(root)
    assert len(dataset.originals) == 7
    for name, original in dataset.originals.items():
        copy = Image.open(dataset.images / f"{name}.jpg")
        expected = upright.convert("L").convert("RGB") if "grey" in original.names[0] else upright
        assert (copy.format, copy.mode, copy.size, original.size) == ("JPEG", "RGB", (500, 333), (800, 1200))
        assert np.abs(np.float32(copy) - np.float32(expected.resize(copy.size))).mean() < 3, original.names


@given(st.integers(1, 12_000), st.integers(1, 12_000))
def test_every_photo_gets_a_size_that_the_scripts_take(height, width):
    assert all(photos.SHORTEST_SIDE <= side <= photos.LONGEST_SIDE for side in photos.working_size((height, width)))


def test_masks_change_no_training_and_a_label_does(tmp_path):
    root = own_photos.as_table(tmp_path / "data")
    plain = dataset_of(root)
    save(Image.fromarray(own_photos.mask(["cat"], CLASSES)), root / "masks/a.png")
    masked = dataset_of(root)
    changed = {key for key, value in masked.identities.items() if plain.identities[key] != value}
    assert changed == {"masks", "eval"}
    (name,) = masked.masked("train")
    assert read_mask(masked.masks / f"{name}.png", 4).sum() == 11 * 51
    (root / "labels.csv").write_text(PLAIN.replace("f.jpg,cat", "f.jpg,hot dog"), "utf-8")
    assert dataset_of(root).identities["train_aug"] != plain.identities["train_aug"]


@pytest.mark.parametrize(("count", "is_allowed"), [(254, True), (255, False)])
def test_the_limit_on_classes(tmp_path, count, is_allowed):
    for number in range(count):
        for copy in range(2):
            save(photo(2 * number + copy, (8, 8)), tmp_path / f"c{number}" / f"{copy}.png")
    assert (survey(tmp_path, cache=None).problems == []) == is_allowed


def test_data_check_says_what_it_understood_and_every_problem_at_once(tmp_path):
    root = own_photos.as_table(tmp_path / "data", "file,labels\n" + PLAIN + "gone.jpg,cat\n")
    (root / "images/f.jpg").write_bytes((root / "images/f.jpg").read_bytes()[:900])
    (root / "images/d.jpg").write_text("no photo")
    save(Image.new("L", (9, 9), 1), root / "masks/a.png")
    result = cli("data", "check", "custom", "--data", root, "--workspace", tmp_path / "w", status=1)
    assert "4 problems" in result.stderr
    for problem in ("line 8: there is no photo 'gone.jpg'", "f.jpg is not a", "d.jpg is not a", "the mask is 9 x 9"):
        assert problem in result.stderr
    shutil.rmtree(root)
    text = cli("data", "check", "custom", "--data", own_photos.as_voc(root), "--workspace", tmp_path / "w").stdout
    assert ["1", "cat", "3", "0", "3"] in [line.split() for line in text.splitlines()]
    assert Image.open(text.partition("Contact sheet: ")[2].splitlines()[0]).height > 4 * 140
