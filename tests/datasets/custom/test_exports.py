"""What labelling tools and competitions hand out, in the forms that their libraries do not write."""

import json
import os

import numpy as np
import pytest
from PIL import Image

from hfpl_patch import DataFolder, UserError
from hfpl_patch.datasets import classes
from hfpl_patch.datasets.custom.formats.label_cells import names_in
from hfpl_patch.datasets.custom.survey import survey
from tests.datasets.custom.test_tools import put
from tests.own_photos import mask, photo, save

NAMES = ["cat", "dog"]
SHOWN = {"p0": ["cat"], "p1": ["dog"], "p2": ["cat", "dog"], "p3": []}
SQUARE = "10,20;61,20;61,31;10,31"  # the first band of `mask`


def lay(root, pattern="images/{name}.jpg", size=(90, 80)):
    for number, name in enumerate(SHOWN):
        save(photo(number, size), root / pattern.format(name=name, day=number % 2))


def read(root, **options):
    found = survey(DataFolder(root, **options), None)
    found.raise_problems()
    found.labels = {
        i.names[0].rpartition("/")[2][:2]: [found.class_names[1 + n] for n in i.labels] for i in found.items
    }
    found.masks = {i.names[0].rpartition("/")[2][:2]: i.photo.mask.read() for i in found.items if i.photo.mask}
    return found


def cvat(root, children):
    images = "".join(
        f'<image name="{name}.jpg" width="90" height="80">{text}</image>' for name, text in children.items()
    )
    labels = "".join(f"<label><name>{name}</name></label>" for name in NAMES)
    put(
        root / "annotations.xml",
        f"<annotations><meta><job><labels>{labels}</labels></job></meta>{images}</annotations>",
    )


def test_cvats_shapes_lie_in_their_z_order_and_a_box_makes_no_mask(tmp_path):
    lay(tmp_path, "images/day{day}/{name}.jpg")
    hole = '<polygon label="background" z_order="2" points="20,22;30,22;30,25;20,25"/>'
    ellipse = '<ellipse label="dog" cx="45" cy="40" rx="30" ry="10" rotation="90"/>'
    box = '<box label="dog" xtl="1" ytl="1" xbr="9" ybr="9"/>'
    polygon = f'<polygon label="cat" z_order="1" points="{SQUARE}"/>'
    cvat(tmp_path, {"p0": hole + polygon, "p1": ellipse, "p2": polygon + box, "p3": ""})
    found, expected = read(tmp_path), mask(["cat"], NAMES)
    expected[22:25, 20:30] = 0
    assert (found.labels, sorted(found.masks)) == (SHOWN, ["p0", "p1", "p3"])
    assert np.array_equal(found.masks["p0"], expected)
    assert [np.count_nonzero(found.masks["p1"].any(axis)) for axis in (0, 1)] == [20, 60]


@pytest.mark.parametrize(
    ("children", "cause"),
    [
        ({"gone": ""}, "names 1 photos that"),
        ({"p0": '<polygon label="cat" points="1,2"/>'}, "three finite"),
        ({"p0": "<"}, "cannot be read as CVAT"),
    ],
)
def test_a_damaged_export_is_named(tmp_path, children, cause):
    lay(tmp_path)
    cvat(tmp_path, children)
    with pytest.raises(UserError, match=rf"annotations\.xml.*{cause}"):
        read(tmp_path)


@pytest.mark.parametrize(
    "url",
    [
        "/data/upload/1/0a1b2c3d-{}.jpg",
        "/data/local-files/?d=set%201/{}.jpg",
        "https://a.example/b%20c/{}.jpg?sign=1.png",
    ],
)
def test_label_studio_gives_the_latest_annotation_that_was_not_skipped(tmp_path, url):
    def annotation(names, when, **more):
        points = [[100 * x / 90, 100 * y / 80] for x, y in (map(int, pair.split(",")) for pair in SQUARE.split(";"))]
        size = {"original_width": 90, "original_height": 80}
        shapes = [size | {"id": name, "value": {"points": points, "polygonlabels": [name]}} for name in names]
        remarks = [size | {"id": name, "value": {"points": points, "choices": ["blurred"]}} for name in names]
        return {"result": shapes + remarks, "updated_at": when} | more

    lay(tmp_path)
    tasks = [
        {"data": {"camera": "A", "image": url.format(name)}, "predictions": [annotation(["fox"], "9")]}
        | {"annotations": [annotation(own, "2"), annotation(["fox"], "1"), annotation([], "3", was_cancelled=True)]}
        for name, own in SHOWN.items()
    ]
    put(tmp_path / "project.json", json.dumps(tasks))
    found = read(tmp_path)
    assert (found.labels, "several annotations" in found.notes[0]) == (SHOWN, True)
    assert np.array_equal(found.masks["p0"], mask(["cat"], NAMES))


@pytest.mark.parametrize(
    "cell",
    [
        '["a, b", "c"]',
        '{"choices": ["a, b", "c"]}',
        "[{'label': 'a, b', 'x': 1}, {'label': 'c', 'x': 2}]",
        '{"a, b": true, "c": 1, "d": 0}',
        '[{"taxonomy": [["x", "a, b"], ["c"]]}]',
    ],
)
def test_json_in_a_cell_is_parsed(cell):
    assert names_in(cell) == ["a, b", "c"]


def test_hugging_faces_numbers_get_the_names_of_its_card(tmp_path):
    lay(tmp_path, "train/day{day}/{name}.jpg")
    rows = [
        {"file_name": f"day{n % 2}/{name}.jpg", "objects": {"bbox": [], "categories": list(map(NAMES.index, own))}}
        for n, (name, own) in enumerate(SHOWN.items())
    ]
    put(tmp_path / "train/metadata.jsonl", "\n".join(map(json.dumps, rows)))
    with pytest.raises(UserError, match="has the class number 0, but nothing names it"):
        read(tmp_path)
    put(
        tmp_path / "README.md",
        "---\ndataset_info:\n  features:\n  - dtype:\n      class_label:\n        names: {'0': cat, '1': dog}\n---\n",
    )
    assert read(tmp_path).labels == SHOWN


@pytest.mark.parametrize("by_rows", [False, True])
@pytest.mark.parametrize("is_square", [False, True])
@pytest.mark.parametrize(
    "form", ["ImageId,ClassId,EncodedPixels\n|{0}.jpg,{1},{3}", "Image_Label,rle\n|{0}.jpg_{2},{3}"]
)
def test_kaggles_runs_are_read_in_their_direction(tmp_path, form, is_square, by_rows):
    (heading, row), lines, truths = form.split("|"), [], {}
    for number, (name, own) in enumerate(SHOWN.items()):
        truths[name] = truth = mask(own, NAMES)[:, : 80 if is_square else 90]
        pixels = np.asarray(photo(number, truth.shape[::-1])) // 4 + 90 * truth[..., None]
        save(Image.fromarray(pixels), tmp_path / f"train_images/{name}.jpg")
        for label in (label for label in (1, 2) if label in truth):
            edges = np.flatnonzero(np.diff(np.pad(((truth if by_rows else truth.T) == label).ravel(), 1))) + 1
            edges[1::2] -= edges[::2]
            lines.append(row.format(name, label, NAMES[label - 1], " ".join(map(str, edges))))
    save(photo(9), tmp_path / "test_images/t.jpg")
    put(tmp_path / "train.csv", heading + "\n".join(lines))
    put(tmp_path / "sample_submission.csv", heading + row.format("t", 1, "cat", "1 1"))
    found = read(tmp_path)
    assert {name: values.tolist() for name, values in found.masks.items()} == {n: t.tolist() for n, t in truths.items()}


@pytest.mark.parametrize("flags", ["-[{}, {}]", "[{}{}]", "-[{} {}]"])
def test_flags_in_names_go_with_a_validation_split_that_has_masks(tmp_path, flags):
    for number, (name, own) in enumerate(SHOWN.items()):
        save(photo(number), tmp_path / f"train/{name}{flags.format(*(int(kind in own) for kind in NAMES))}.png")
    save(photo(9), tmp_path / "val/img/v0.png")
    save(Image.fromarray(mask(["dog"], NAMES)), tmp_path / "val/mask/v0.png")
    put(tmp_path / "classes.txt", "cat\ndog\n")
    assert read(tmp_path).labels == SHOWN | {"v0": ["dog"]}


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("via.json", '{"p0.jpg123": {"filename": "p0.jpg"}, "p1.jpg456": {"filename": "p1.jpg"}}'),
        ("notes/export.ndjson", '{"data_row": {"external_id": "p0.jpg"}}\n{"data_row": {"external_id": "p2.jpg"}}'),
        ("labels.yaml", "p0: cat\np1: dog\np2: cat\n"),
        ("meta/list.dat", "day0/p0.jpg 1\nday1/p1.jpg 0"),
    ],
)
def test_a_file_that_names_the_photos_stops_a_guess_and_is_otherwise_reported(tmp_path, file, text):
    lay(tmp_path, "day{day}/{name}.jpg")
    put(tmp_path / file, text)
    put(tmp_path / "README.txt", "Photos of 2 days, such as p0.jpg.")
    with pytest.raises(UserError, match=f"{file} names the photos"):
        read(tmp_path)
    assert [note for note in read(tmp_path, layout="folders").notes if "name the photos" in note and file in note]


def test_folders_that_may_mean_nothing(tmp_path):
    for number, folder in enumerate(["crack", "good", "no_label"]):
        save(photo(number), tmp_path / folder / f"p{number}.jpg")
    found = read(tmp_path)
    assert (found.labels["p2"], "'good' is a class. If its photos show nothing" in found.notes[0]) == ([], True)


def test_a_folder_that_cannot_be_read_and_a_dead_link_are_errors(tmp_path, monkeypatch):
    lay(tmp_path, "day{day}/{name}.jpg")
    (tmp_path / "rabbit.v2").symlink_to("/unmounted")
    with pytest.raises(UserError, match=r"rabbit\.v2 is a link to /unmounted"):
        read(tmp_path)
    (tmp_path / "rabbit.v2").unlink()

    def scandir(path, real=os.scandir):  # root may read anything
        if str(path).endswith("day1"):
            raise PermissionError(13, "Permission denied", path)
        return real(path)

    monkeypatch.setattr(os, "scandir", scandir)
    with pytest.raises(UserError, match=r"cannot read the folder .*day1: Permission denied"):
        read(tmp_path)


@pytest.mark.parametrize("uncertain", ["-1", "-1.0", "-1.00e+00"])
def test_uncertain_labels_are_refused_however_they_are_written(tmp_path, uncertain):
    lay(tmp_path)
    put(tmp_path / "labels.csv", f"file,cat,dog\np0.jpg,1.0,0.0\np1.jpg,0.0,1.0\np2.jpg,{uncertain},1.0\n")
    with pytest.raises(UserError, match="'cat' has both 0 and -1"):
        read(tmp_path)


@pytest.mark.filterwarnings("ignore:.*for a heading")
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("_classes.csv", "Pixel Value, Class\n0, background\n1, cat\n2, dog\n"),
        ("_classes.csv", "filename, cat, dog\na.jpg, 1, 0\n"),
        ("class_dict.csv", "name,r,g,b\ncat,1,2,3\ndog,4,5,6\n"),
        ("list.txt", "class name\ncat\ndog\n"),
        ("list.txt", "id name\n1 cat\n2 dog\n"),
        ("dataset_meta.json", '{"labels": ["cat", "dog"]}'),
    ],
)
def test_eval_reads_a_list_of_classes_with_a_heading(tmp_path, name, text):
    put(tmp_path / name, text)
    assert classes.for_scoring(str(tmp_path / name), None, near=[])[0] == ["background", *NAMES]
