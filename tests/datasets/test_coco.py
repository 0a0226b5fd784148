import shutil

from hfpl_patch.datasets import coco
from hfpl_patch.datasets.dataset import classes_in


def square(low, high, label):
    return {"segmentation": [[low, low, high, low, high, high, low, high]], "label": label}


def test_later_annotations_win_and_covered_objects_drop_out():
    crowd = {"segmentation": {"size": [5, 5], "counts": [24, 1]}, "label": 80}
    mask = coco.draw(5, 5, [square(1, 2, 7), square(0.9, 2.9, 3), crowd])
    assert mask.diagonal().tolist() == [3, 3, 3, 0, 80]
    assert classes_in(mask) == [2, 79]


def test_the_2014_split_is_laid_over_the_files_of_2017(shared, tmp_path):
    (tmp_path / "ids").write_text("COCO_val2014_000000005802\nCOCO_val2014_000000000001\n")
    dataset = coco.load(shared / "data/coco-40", {"val": tmp_path / "ids"}, tmp_path)
    assert dataset.splits["val"] == ["000000005802", "000000000001"]
    assert list(dataset.labels) == ["000000005802"]
    assert 0 in dataset.labels["000000005802"]  # person
    assert (dataset.images / "000000005802.jpg").resolve().parent.name == "train2017"


def test_links_to_a_downloaded_copy_survive_a_move_of_the_workspace(shared, tmp_path):
    shutil.copytree(shared / "data/coco-40", tmp_path / "old/datasets/coco")
    photo = next(tmp_path.rglob("*.jpg"))
    (tmp_path / "ids").write_text(photo.stem)
    coco.load(tmp_path / "old/datasets/coco", {"train": tmp_path / "ids"}, tmp_path / "old/data")
    content = photo.read_bytes()
    (tmp_path / "old").rename(tmp_path / "new")
    assert [link.read_bytes() for link in tmp_path.glob("new/data/coco-*/images/*")] == [content]
