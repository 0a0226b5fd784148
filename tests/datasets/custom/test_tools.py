"""The same photos, as each tool lays them out."""

import json

import numpy as np
import pytest
from PIL import Image

from hfpl_patch import DataFolder, UserError
from hfpl_patch.datasets.custom import copying
from hfpl_patch.datasets.custom.survey import survey
from tests.own_photos import CLASSES, LABELS, SIZE, mask, photo, save
from tests.support import cli

NAMES = sorted(CLASSES)
HELD_OUT = "f"
COLOURS = np.array([[0, 0, 0], [250, 50, 83], [61, 245, 61], [51, 221, 255]], np.uint8)


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


def lay(root, photos, masks=None, text=None, write=None, val="val"):
    """The patterns take a photo's name, its split and, for a folder of each class, its kind."""
    for seed, (name, classes) in enumerate(LABELS.items()):
        for kind in classes or ["background"]:
            words = {"name": name, "kind": kind, "split": val if name == HELD_OUT else "train"}
            save(photo(seed), root / photos.format(**words), format="JPEG")
            if masks:
                save(Image.fromarray(mask(classes, CLASSES)), root / masks.format(**words))
            if text:
                put(root / text.format(**words), write(classes))


def corners(classes):
    """Of the bands that `mask` draws, on the edges of their pixels."""
    for band, name in enumerate(classes, 1):
        yield name, [(10, 20 * band), (61, 20 * band), (61, 20 * band + 11), (10, 20 * band + 11)]


def yolo_outlines(classes):
    lines = [[NAMES.index(name), *(np.array(points) / SIZE).round(6).ravel()] for name, points in corners(classes)]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def yolo_boxes(classes):
    return "".join(f"{NAMES.index(name)} 0.5 0.5 0.2 0.2\n" for name in classes)


def xml(classes):
    return "<annotation>" + "".join(f"<object><name>{name}</name></object>" for name in classes) + "</annotation>"


def labelme(classes):
    return json.dumps({"shapes": [{"label": name, "points": points} for name, points in corners(classes)]})


def listed(root):
    put(root / "classes.txt", "\n".join(NAMES))


def splits_beside_other_folders(root):
    lay(root, "{split}/{kind}/{name}.jpg", "masks/{name}.png")
    put(root / "models/last.pth", "weights")
    save(photo(99), root / "runs/plot.png")


def wrapped(root):
    lay(root, "Pets/Pets/{split}/{kind}/{name}.jpg")


def class_folders_in_images(root):
    lay(root, "images/{split}/{kind}/{name}.jpg")


def class_folders_with_xml(root):
    lay(root, "{split}/{kind}/{name}.jpg", text="{split}/{kind}/{name}.xml", write=xml)


def ultralytics(root):
    lay(root, "images/{split}/{name}.jpg", text="labels/{split}/{name}.txt", write=yolo_outlines)
    (root / "labels/train/d.txt").unlink()
    put(
        root / "pets.yaml",
        "train: images/train\nval: images/val\nnames:\n" + "".join(f"  {n}: {name}\n" for n, name in enumerate(NAMES)),
    )


def roboflow_yolo(root):
    lay(root, "{split}/images/{name}.jpg", text="{split}/labels/{name}.txt", write=yolo_boxes, val="valid")
    put(root / "data.yaml", f"train: ../train/images\nval: ../valid/images\nnc: 3\nnames: {NAMES}\n")


def darknet(root):
    lay(root, "obj_{split}_data/{name}.jpg", text="obj_{split}_data/{name}.txt", write=yolo_boxes)
    put(root / "obj.names", "\n".join(NAMES))


def roboflow_voc(root):
    lay(root, "{split}/{name}.jpg", text="{split}/{name}.xml", write=xml, val="valid")


def roboflow_turned_boxes(root):
    def boxes(classes):
        return "".join(f"0 0 0 2.5 2 2 2 0 {name} 0\n" for name in classes)

    lay(root, "{split}/images/{name}.jpg", text="{split}/labelTxt/{name}.txt", write=boxes, val="valid")


def roboflow_createml(root):
    lay(root, "{split}/{name}.jpg", val="valid")
    for split in root.iterdir():
        names = [file.stem for file in split.iterdir()]
        entries = [{"image": f"{name}.jpg", "annotations": [{"label": c} for c in LABELS[name]]} for name in names]
        put(split / "_annotations.createml.json", json.dumps(entries))


def roboflow_masks(root):
    lay(root, "{split}/{name}.jpg", "{split}/{name}_mask.png", val="valid")
    for split in ("train", "valid"):
        rows = "".join(f"{number}, {name}\n" for number, name in enumerate(["background", *NAMES]))
        put(root / split / "_classes.csv", "Pixel Value, Class\n" + rows)


def labelme_files(root):
    lay(root, "{split}/{name}.jpg", text="{split}/{name}.json", write=labelme)


def nnunet(root):
    lay(root, "images{split}/{name}_0000.png", "labels{split}/{name}.png", val="Ts")
    for kind in ("images", "labels"):
        (root / f"{kind}train").rename(root / f"{kind}Tr")
    put(root / "dataset.json", json.dumps({"labels": {name: n for n, name in enumerate(["background", *NAMES])}}))


def mmsegmentation(root):
    lay(root, "img_dir/{split}/{name}.jpg", "ann_dir/{split}/{name}.png")
    listed(root)


def mmsegmentation_with_lists(root):
    lay(root, "images/{name}.jpg", "labels/{name}.png")
    put(root / "splits/val.txt", HELD_OUT)
    listed(root)


def camvid(root):
    lay(root, "{split}/{name}.jpg", "{split}annot/{name}.png")
    listed(root)


def masks_that_only_their_look_tells(root):
    lay(root, "{split}/photos/{name}.jpg", "{split}/drawn/{name}.png")
    listed(root)


def masks_beside_photos(root):
    lay(root, "{split}/{kind}/{name}.jpg", "{split}/{kind}/{name}.png")
    (root / "train/Æble/c.v2.png").unlink()  # the photo of two classes has one mask


def colours_from_kaggle(root):
    lay(root, "{split}/images/image_{name}.jpg", "{split}/masks/gt_{name}.png")
    for file in root.glob("*/masks/*"):
        Image.fromarray(COLOURS[np.array(Image.open(file))]).save(file)
    rows = [f"{name},{r},{g},{b}" for name, (r, g, b) in zip(["unlabeled", *NAMES], COLOURS, strict=True)]
    put(root / "class_dict.csv", "\n".join(["name,r,g,b", *rows]))


WITHOUT_MASKS = [
    wrapped,
    class_folders_in_images,
    class_folders_with_xml,
    roboflow_yolo,
    darknet,
    roboflow_voc,
    roboflow_turned_boxes,
    roboflow_createml,
]
WITH_MASKS = [
    splits_beside_other_folders, ultralytics, roboflow_masks, labelme_files, nnunet, mmsegmentation,
    mmsegmentation_with_lists, camvid, masks_that_only_their_look_tells, masks_beside_photos, colours_from_kaggle,
]  # fmt: skip


def dataset_in(folder, layout, **options):
    layout(folder / layout.__name__)
    return copying.checked_copy(survey(DataFolder(folder / layout.__name__, **options), None), folder / "cache")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    def class_folders(root):
        lay(root, "{split}/{kind}/{name}.jpg", "masks/{name}.png")

    dataset = dataset_in(tmp_path_factory.mktemp("plain"), class_folders)
    assert (dataset.class_names[1:], len(dataset.splits["train"]), len(dataset.masked("eval"))) == (tuple(NAMES), 5, 1)
    return dataset


@pytest.mark.parametrize("layout", WITHOUT_MASKS + WITH_MASKS)
def test_every_layout_gives_the_same_dataset(tmp_path, plain, layout):
    dataset = dataset_in(tmp_path, layout)
    assert (dataset.class_names, dataset.splits, dataset.labels) == (plain.class_names, plain.splits, plain.labels)
    assert dataset.identities["train_aug"] == plain.identities["train_aug"]
    if layout in WITH_MASKS:
        assert dataset.identities["masks"] == plain.identities["masks"]
    else:
        assert len(dataset.unmasked) == 6


def test_it_says_when_the_labels_come_from_the_masks(tmp_path):
    nnunet(tmp_path)
    assert "The labels of 6 photos are the classes in their masks" in " ".join(survey(tmp_path, None).notes)


def test_nnunets_ignored_label_is_void_and_its_volumes_and_channels_are_refused(tmp_path):
    root = tmp_path / "data"
    nnunet(root)
    put(root / "dataset.json", json.dumps({"labels": {n: i for i, n in enumerate(["background", *NAMES, "ignore"])}}))
    save(Image.new("L", SIZE, 4), root / "labelsTr/d.png")
    dataset = copying.checked_copy(survey(root, None), tmp_path / "cache")
    assert len(dataset.class_names) == 4
    assert [np.array(Image.open(file)).min() for file in dataset.masks.iterdir()].count(255) == 1
    save(photo(9), root / "imagesTr/a_0001.png")
    with pytest.raises(UserError, match=r"a_0001\.png is a further channel"):
        survey(root, None)
    for file in list(root.glob("imagesTr/*")):
        file.rename(file.with_suffix(".nii.gz"))
    with pytest.raises(UserError, match="no 2D images"):
        survey(root, None)


def problems_of(root, **options):
    try:
        return " ".join(survey(DataFolder(root, **options), None).problems)
    except UserError as error:
        return str(error)


def folders(root, *names):
    for number, name in enumerate(names):
        for copy in range(2):
            save(photo(2 * number + copy), root / name / f"{copy}.jpg")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["train", "bus", "car"], "'train' is hardly a class"),
        (["cat", "dog", "unlabeled"], "'unlabeled' is hardly a class"),
        (["2023/cat", "2023/dog", "2024/cat", "2024/dog"], "two levels of folders"),
    ],
)
def test_folders_that_may_be_no_classes_are_a_question_which_the_option_settles(tmp_path, names, message):
    folders(tmp_path, *names)
    assert message in problems_of(tmp_path)
    assert "--layout folders" in problems_of(tmp_path)
    assert problems_of(tmp_path, layout="folders") == ""


def test_masks_that_are_named_after_no_photo_are_no_class(tmp_path):
    folders(tmp_path, "leaves")
    save(Image.fromarray(mask(["cat"], CLASSES)), tmp_path / "drawn/first.png")
    assert "drawn look like masks, but are named after no photo" in problems_of(tmp_path)


def test_a_list_of_classes_settles_it_too(tmp_path):
    folders(tmp_path, "train", "bus")
    put(tmp_path / "classes.txt", "bus\ntrain")
    assert (problems_of(tmp_path), survey(tmp_path, None).class_names) == ("", ["background", "bus", "train"])


@pytest.mark.parametrize("names", [["with_mask", "without_mask"], ["mask", "label", "face"]])
def test_a_class_may_be_named_like_a_folder_of_masks(tmp_path, names):
    folders(tmp_path, *names)
    assert (problems_of(tmp_path), survey(tmp_path, None).class_names[1:]) == ("", sorted(names))


def test_folders_and_files_that_name_other_classes_are_a_question(tmp_path):
    lay(tmp_path, "{split}/{name}.jpg", text="{split}/{name}.xml", write=xml, val="south")
    (tmp_path / "train").rename(tmp_path / "north")
    assert "--layout folders, or --layout xml" in problems_of(tmp_path)
    assert survey(DataFolder(tmp_path, "xml"), None).class_names[1:] == NAMES
    assert survey(DataFolder(tmp_path, "folders"), None).class_names[1:] == ["north", "south"]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["Pets"], "every training photo has the one class 'Pets'"),
        (["train", "val"], "found no labelled photos"),
        ([f"class{number}/x" for number in range(3)], ""),
    ],
)
def test_what_cannot_be_meant_is_a_problem(tmp_path, names, message):
    folders(tmp_path, *names)
    assert message in problems_of(tmp_path)
    assert bool(message) == bool(problems_of(tmp_path))


def test_a_class_for_each_photo_is_a_problem(tmp_path):
    lay(tmp_path, "{name}/photo.jpg")
    assert "nearly every photo a class of its own" in problems_of(tmp_path)


@pytest.mark.parametrize(
    ("line", "message"), [("3 0.5 0.5 0.1 0.1", "there is no class 3"), ("0 10 20 30 40", "shares of the width")]
)
def test_a_wrong_line_of_yolos_is_named(tmp_path, line, message):
    roboflow_yolo(tmp_path)
    put(tmp_path / "train/labels/a.txt", line)
    assert "a.txt, line 1" in problems_of(tmp_path)
    assert message in problems_of(tmp_path)


def test_the_options_reach_the_reader(tmp_path):
    folders(tmp_path / "data", "train", "bus")
    arguments = ["--data", tmp_path / "data", "--workspace", tmp_path / "w", "--layout", "folders"]
    assert "No problems were found" in cli("data", "check", "custom", *arguments).stdout
    assert "--classes 3" in cli("run", "lite", "--dry-run", *arguments).stdout
    with pytest.raises(UserError, match=r"unknown layout 'yolov8'\. Did you mean 'yolo'"):
        DataFolder(tmp_path, "yolov8")
