"""COCO, YOLO and VOC as `export` and `predict` write them, read by other libraries and by our own readers."""

import json

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from PIL import Image
from pycocotools import mask as rle
from pycocotools.coco import COCO

from hfpl_patch.core.errors import WorkspaceWarning
from hfpl_patch.datasets.custom import mask_files
from hfpl_patch.datasets.custom.survey import survey
from hfpl_patch.exported.formats import writing
from hfpl_patch.exported.formats.regions import regions_of
from hfpl_patch.pictures.saving import save_mask
from hfpl_patch.readers import photos

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation")  # pycocotools, under numpy 2
NAMES = ["background", "hot dog", "猫: yes", "absent"]
ALL = ["coco", "yolo", "voc"]
RING = np.zeros((30, 40), np.uint8)
RING[3:25, 5:30], RING[8:20, 10:22], RING[12:15, 13:17], RING[29, 39], RING[:, 0] = 1, 0, 2, 2, 1
MASKS = {"cat_a_1": RING, "turned": RING[::-1], "deep": RING[:, ::-1], "nothing": RING * 0}
FILES = {"cat_a_1": "cat/a 1.jpg", "turned": "turned.jpg", "deep": "deep.tif", "nothing": "nothing.webp"}


def make_entries(folder):
    entries, tags = [], Image.Exif()
    tags[0x0112] = 6
    for number, (stem, name) in enumerate(FILES.items()):
        path, shown = folder / name, Image.fromarray(MASKS[stem] * 100 + number).convert("RGB")
        path.parent.mkdir(parents=True, exist_ok=True)
        if stem == "turned":
            shown.transpose(Image.Transpose.ROTATE_90).save(path, exif=tags)
        else:
            (Image.fromarray(MASKS[stem] * np.uint16(2000)) if stem == "deep" else shown).save(path)
        save_mask(folder / f"masks/{stem}.png", np.ascontiguousarray(MASKS[stem]))
        entries.append(writing.Entry(name.rpartition(".")[0], path, folder / f"masks/{stem}.png"))
    return entries


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    writing.write(folder, ALL, make_entries(folder / "given"), NAMES)
    return folder


@settings(max_examples=150, deadline=None)
@given(array_shapes(min_dims=2, max_dims=2, max_side=14), st.integers(0, 10**6), st.sampled_from([0.4, 0.6, 0.85]))
def test_the_runs_and_polygons_of_any_mask_are_exact(shape, seed, share):
    random = np.random.default_rng(seed)
    mask = np.where(random.random(shape) < share, 1, random.integers(0, 2, shape) * 2).astype(np.uint8)
    total = np.zeros_like(mask)
    for region in regions_of(mask):
        from_runs = rle.decode(rle.frPyObjects({"size": shape, "counts": region.runs(*shape)}, *shape))
        assert np.array_equal(rle.decode(rle.frPyObjects([region.polygon.ravel().tolist()], *shape)[0]), from_runs)
        x, y = region.polygon.T  # holes run the other way round, so every rule of filling gives the same
        assert (x * np.roll(y, -1) - y * np.roll(x, -1)).sum() == 2 * from_runs.sum()
        total += from_runs * np.uint8(region.label)
    assert np.array_equal(total, mask)


@pytest.mark.parametrize("name", ALL)
def test_our_own_reader_gives_back_the_classes_and_every_pixel(written, name):
    found = survey(written / name, cache=None)
    assert (found.problems, found.class_names) == ([], NAMES)
    read = {item.photo.path.stem: mask_files.checked(item.photo, item.header.size, 1) for item in found.of("train")}
    assert read.keys() == MASKS.keys()
    assert all(np.array_equal(read[stem], MASKS[stem]) for stem in MASKS)


@pytest.mark.parametrize("file", ["annotations/instances_train.json", "polygons.json"])
def test_pycocotools_gives_back_every_pixel(written, file):
    coco = COCO(written / "coco" / file)
    assert {number: category["name"] for number, category in coco.cats.items()} == dict(enumerate(NAMES[1:], 1))
    assert len(coco.imgs) == len(MASKS)
    for number, image in coco.imgs.items():
        mask = np.zeros((image["height"], image["width"]), np.uint8)
        for item in coco.imgToAnns[number]:
            mask += coco.annToMask(item) * np.uint8(item["category_id"])
            assert (item["area"], item["bbox"]) == (rle.area(coco.annToRLE(item)), [*rle.toBbox(coco.annToRLE(item))])
        assert np.array_equal(mask, MASKS[image["file_name"].rpartition(".")[0]])


@pytest.mark.slow  # to import
def test_supervision_and_torchvision_load_them(written, tmp_path):
    datasets = pytest.importorskip("supervision").DetectionDataset
    coco, yolo, voc = (written / name for name in ALL)
    loaded = {
        "coco": datasets.from_coco(
            f"{coco}/images/train", f"{coco}/annotations/instances_train.json", force_masks=True
        ),
        "yolo": datasets.from_yolo(f"{yolo}/images/train", f"{yolo}/labels/train", f"{yolo}/data.yaml"),
        "voc": datasets.from_pascal_voc(f"{voc}/JPEGImages", f"{voc}/Annotations"),
    }
    for name, dataset in loaded.items():
        assert len(dataset) == len(MASKS)
        for path, _, found in dataset:
            mask = MASKS[path.rpartition("/")[2].rpartition(".")[0]]
            labels = [NAMES.index(dataset.classes[number]) for number in found.class_id]
            assert sorted(labels) == ([1, 1, 2, 2] if mask.any() else [])
            for label in set(labels):
                own, true = np.equal(labels, label), mask == label
                if name == "voc":
                    assert found.xyxy[own, :2].min(0).tolist() == np.argwhere(true).min(0)[::-1].tolist()
                    continue
                # Its polygons include their outline, which adds a pixel to the right and below.
                padded = np.pad(true, ((1, 0), (1, 0)))
                grown = true | padded[1:, :-1] | padded[:-1, 1:] | padded[:-1, :-1]
                assert np.array_equal(found.mask[own].any(0), true if name == "coco" else grown)
    (tmp_path / "VOCdevkit").mkdir()
    (tmp_path / "VOCdevkit/VOC2012").symlink_to(voc)
    pairs = pytest.importorskip("torchvision").datasets.VOCSegmentation(str(tmp_path))
    assert [np.asarray(mask).tolist() for _, mask in pairs] == [mask.tolist() for mask in MASKS.values()]


def test_photos_are_upright_and_plain_and_a_plain_jpeg_is_copied(written):
    folders = [written / "coco/images/train", written / "yolo/images/train", written / "voc/JPEGImages"]
    for folder in folders:
        assert {file.stem for file in folder.iterdir()} == MASKS.keys()
        for file in folder.iterdir():
            with Image.open(file) as image:
                assert (image.mode, dict(image.getexif())) == ("RGB", {})
                shown = np.asarray(photos.read(written / "given" / FILES[file.stem]), int)
                assert np.abs(np.asarray(image) - shown).mean() < 3
        copy, own = folder / "cat_a_1.jpg", written / "given/cat/a 1.jpg"
        assert (copy.read_bytes(), copy.samefile(own)) == (own.read_bytes(), False)
    assert [next(folder.glob("deep.*")).suffix for folder in folders] == [".png", ".png", ".jpg"]


def test_the_lists_of_classes_are_those_of_cvat_and_ultralytics(written):
    expected = {"train": "images/train", "val": "images/train", "names": dict(enumerate(NAMES[1:]))}
    assert yaml.safe_load((written / "yolo/data.yaml").read_text("utf-8")) == expected
    lines = (written / "voc/labelmap.txt").read_text("utf-8").splitlines()
    assert lines[:3] == ["background:0,0,0::", "hot dog:128,0,0::", "猫_ yes:0,128,0::"]


def test_void_stays_in_voc_and_is_mentioned_for_the_others(tmp_path):
    entry = make_entries(tmp_path / "given")[0]
    save_mask(entry.mask, np.full_like(RING, 255))
    with pytest.warns(WorkspaceWarning, match="have no void"):
        writing.write(tmp_path, ALL, [entry], NAMES)
    assert json.loads((tmp_path / "coco/polygons.json").read_text())["annotations"] == []
    assert np.min(Image.open(tmp_path / "voc/SegmentationClass/cat_a_1.png")) == 255
    assert (tmp_path / "voc/labelmap.txt").read_text("utf-8").endswith("ignored:224,224,192::\n")


def test_names_become_flat_and_stay_distinct():
    names = ["a/b", "a_b", "A b", "a_b-2", "x.jpg", "v1.2", "caf\udce9", "หมา"]
    assert writing.flat_names(names) == ["a_b", "a_b-2", "A_b-3", "a_b-2-2", "x_jpg", "v1.2", "caf_xe9", "หมา"]


@pytest.mark.filterwarnings("ignore:.*only the photos of this call")
@pytest.mark.parametrize("file", ["labels/train/turned.txt", "notes.md", ".git/HEAD", "labels/train.cache"])
def test_a_dataset_that_the_user_has_changed_is_kept_beside_the_new_one(tmp_path, recwarn, file):
    """Ultralytics' cache is no change."""
    entries = make_entries(tmp_path / "given")
    writing.write(tmp_path, ["yolo"], entries, NAMES)
    writing.write(tmp_path, ["yolo"], entries[1:2], NAMES)
    assert [path.name for path in (tmp_path / "yolo/labels/train").iterdir()] == ["turned.txt"]
    (tmp_path / "yolo" / file).parent.mkdir(exist_ok=True)
    (tmp_path / "yolo" / file).write_text("mine")
    writing.write(tmp_path, ["yolo"], entries, NAMES)
    is_kept = not file.endswith(".cache")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["given", "yolo", *["yolo-edited-1"] * is_kept]
    assert any("Your version is now yolo-edited-1" in str(warning.message) for warning in recwarn) == is_kept
    assert not is_kept or (tmp_path / "yolo-edited-1" / file).read_text() == "mine"
    assert (tmp_path / "yolo/classes.txt").read_text("utf-8").splitlines() == NAMES[1:]
