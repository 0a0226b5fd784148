"""The masks of --corrections find their photos and their classes, or are refused."""

import numpy as np
import pytest
from PIL import Image

from hfpl_patch import Project, Request, UserError
from hfpl_patch.datasets.custom import copying, corrections
from hfpl_patch.datasets.custom.survey import survey
from hfpl_patch.exported import signing
from tests import own_photos
from tests.datasets.custom.test_tools import put
from tests.own_photos import CLASSES, mask, photo, save


def attached(root):
    found = survey(root / "data", None)
    dataset, notes = corrections.attached(copying.copy(found, root / "cache"), found, root / "fixed", root / "cache")
    assert set(dataset.corrected).isdisjoint(dataset.masked("train"))
    return {
        dataset.originals[n].names[0]: np.asarray(Image.open(dataset.corrections / f"{n}.png"))
        for n in dataset.corrected
    }, notes


@pytest.mark.parametrize(
    "name", ["b (2).png", "hot dog/b (2).png", "masks/hot_dog_b_(2).png", "b (2)_mask.tif", "0a1b2c3d-b (2).png"]
)
def test_a_mask_is_found_under_any_of_its_names_and_an_unchanged_one_is_left_out(tmp_path, name):
    own_photos.as_folders(tmp_path / "data")
    file = save(Image.fromarray(mask(["hot dog"], CLASSES)), tmp_path / "fixed" / name)
    signing.save_mask(file.parent / "a.png" if "masks" in name else tmp_path / "fixed/a.png", mask(["cat"], CLASSES))
    masks, notes = attached(tmp_path)
    assert (list(masks), masks["hot dog/b (2).jpg"].max(), "1 masks in" in notes[0]) == (["hot dog/b (2).jpg"], 2, True)


def test_classes_are_matched_by_name(tmp_path):
    own_photos.as_folders(tmp_path / "data")
    save(Image.fromarray(mask(["cat"], CLASSES)), tmp_path / "fixed/b (2).png")
    with pytest.raises(UserError, match="show a class that their photo's labels lack"):
        attached(tmp_path)
    put(tmp_path / "fixed/classes.txt", "hot dog\ncat\n")
    assert attached(tmp_path)[0]["hot dog/b (2).jpg"].max() == 2
    put(tmp_path / "fixed/classes.txt", "hotdog\n")
    with pytest.raises(UserError, match=r"unknown class 'hotdog'\. Did you mean 'hot dog'"):
        attached(tmp_path)


def test_between_strokes_of_a_class_and_of_the_background_all_is_void(tmp_path):
    own_photos.as_folders(tmp_path / "data")
    strokes = "".join(
        f'<mask label="{n}" rle="0, 20" left="{x}" top="0" width="4" height="5"/>'
        for n, x in (("cat", 0), ("background", 9))
    )
    images = f'<image name="a.jpg" width="90" height="80">{strokes}</image><image name="f.jpg" width="90" height="80"/>'
    put(tmp_path / "fixed/annotations.xml", f"<annotations>{images}</annotations>")
    ((name, found),) = attached(tmp_path)[0].items()
    assert (name, np.bincount(found.ravel())[[0, 1, 255]].tolist()) == ("cat/a.jpg", [20, 20, 90 * 80 - 40])


@pytest.mark.parametrize(
    ("name", "size", "cause"),
    [
        ("new.png", (90, 80), "photos that the dataset lacks: new.png"),
        ("a.png", (45, 40), "is 45 x 40 pixels"),
        ("f.png", (90, 80), "could be the mask of"),
    ],
)
def test_a_mask_that_fits_no_single_photo_is_refused(tmp_path, name, size, cause):
    save(photo(50), own_photos.as_folders(tmp_path / "data") / "hot dog/f.jpg")
    save(Image.new("L", size, 1), tmp_path / "fixed" / name)
    with pytest.raises(UserError, match=cause):
        attached(tmp_path)


def test_only_a_pipeline_that_reads_them_takes_corrections(tmp_path):
    for corrected in (None, tmp_path):
        steps = Project(tmp_path).plan(Request("lite", "custom", corrections=corrected)).steps
        assert ("learn-corrections" in [step.name for step in steps]) == bool(corrected)
        assert not any(kind == "masks" for step in steps for kind, _ in step.data.values())
    with pytest.raises(UserError, match="cannot learn from corrections"):
        Project(tmp_path).plan(Request("lite", "custom", "efficientnet", corrections=tmp_path))
