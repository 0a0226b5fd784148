"""Files that the tools' own libraries have written, and ours as those libraries read them."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from hfpl_patch import predict
from hfpl_patch.datasets.custom import copying, corrections
from hfpl_patch.datasets.custom.survey import survey
from hfpl_patch.readers import photos
from tests import own_photos
from tests.exported.conftest import network  # noqa: F401
from tests.exported.test_results import make_model
from tests.exported.test_review import save

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("tools")]
NAMES = ["cat", "dog"]
SHOWN = {"a": ["cat"], "b": ["dog"], "c": ["cat", "dog"], "d": [], "e": ["dog"]}


def theirs(command, folder):
    if not os.environ.get("HFPL_TOOLS_PYTHON"):
        pytest.skip("HFPL_TOOLS_PYTHON is not set")
    script, variables = Path(__file__).with_name("with_their_libraries.py"), os.environ | {"HF_HUB_OFFLINE": "1"}
    done = subprocess.run(
        [os.environ["HFPL_TOOLS_PYTHON"], script, command, folder], capture_output=True, text=True, env=variables
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def truth(name):
    """With a hole, which no single polygon has."""
    mask = own_photos.mask(SHOWN[name], NAMES)
    mask[24:27, 30:35] = 0
    return mask


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tools")
    for seed, name in enumerate(SHOWN):
        own_photos.save(own_photos.photo(seed), folder / f"images/{name}.jpg")
        own_photos.save(Image.fromarray(truth(name)), folder / f"masks/{name}.png")
    (folder / "classes.txt").write_text("\n".join(NAMES))
    for command in ("write_datumaro", "write_label_studio"):
        theirs(command, folder)
    return folder


def read(folder):
    """The classes and the mask of each photo, by its name."""
    found = survey(folder, None)
    found.raise_problems()
    assert found.class_names == ["background", *NAMES]
    return {
        Path(i.names[0]).stem[-1]: ([NAMES[n] for n in i.labels], i.photo.mask and i.photo.mask.read())
        for i in found.items
    }


@pytest.mark.parametrize(
    "export",
    [
        f"{name}-masks"
        for name in ("cvat", "datumaro", "coco_instances", "voc_segmentation", "JSON", "JSON_MIN", "CSV", "TSV")
    ]
    + [f"{name}-tags" for name in ("cvat", "datumaro", "imagenet")],
)
def test_an_export_gives_the_labels_and_masks_that_went_in(written, export):
    found = read(written / export)
    assert {name: classes for name, (classes, _) in found.items()} == {
        name: classes
        for name, classes in SHOWN.items()
        if classes or "voc" not in export  # which has no mask for it
    }
    for name, (_, mask) in found.items():
        assert np.array_equal(mask, truth(name)) if export.endswith("masks") else mask is None


@pytest.mark.parametrize(
    "export", ["cvat-masks", "datumaro-masks", "coco_instances-masks", "voc_segmentation-masks", "JSON-masks"]
)
@pytest.mark.parametrize("has_photos", [True, False])
def test_an_export_serves_as_corrections_with_or_without_its_photos(written, tmp_path, export, has_photos):
    shutil.copytree(written / export, tmp_path / "export", ignore=shutil.ignore_patterns(*["*.jpg"] * (not has_photos)))
    for name, classes in SHOWN.items():
        for kind in classes or ["background"]:
            (tmp_path / "data" / kind).mkdir(parents=True, exist_ok=True)
            shutil.copy(written / f"images/{name}.jpg", tmp_path / "data" / kind)
    found = survey(tmp_path / "data", None)
    dataset, _ = corrections.attached(copying.copy(found, tmp_path), found, tmp_path / "export", tmp_path)
    stems = {Path(dataset.originals[key].names[0]).stem: key for key in dataset.corrected}
    assert stems.keys() >= {"a", "b", "c", "e"}
    for name, key in stems.items():
        assert np.array_equal(Image.open(dataset.corrections / f"{key}.png"), truth(name))


def test_hugging_face_reads_the_same_labels_and_masks(written, tmp_path):
    for part in ("images", "masks"):
        shutil.copytree(written / part, tmp_path / "data/train" / part)
    rows = ({"file_name": f"images/{n}.jpg", "mask_file_name": f"masks/{n}.png", "labels": c} for n, c in SHOWN.items())
    (tmp_path / "data/train/metadata.jsonl").write_text("\n".join(map(json.dumps, rows)))
    ours = [[classes, int(np.count_nonzero(mask))] for _, (classes, mask) in sorted(read(tmp_path / "data").items())]
    assert json.loads(theirs("load_hugging_face", tmp_path / "data")) == ours


def test_a_prediction_that_datumaro_has_changed_comes_back_as_a_dataset(network, tmp_path):  # noqa: F811
    files = [save(tmp_path / "in/a.png", 8), save(tmp_path / "in/b.png", 16), save(tmp_path / "in/c.png")]
    predict(make_model(network, tmp_path / "model"), files, tmp_path / "out", formats="coco")
    theirs("edit_coco", tmp_path / "out/coco")
    for name in ("coco_instances", "datumaro", "cvat"):
        found = survey(tmp_path / f"out/edited-{name}", None)
        columns = {Path(item.names[0]).stem: item.photo.mask.read().sum(0).tolist() for item in found.items}
        assert (found.problems, columns) == ([], {"a": [80] * 40 + [0] * 40, "b": [80] * 16 + [0] * 64, "c": [0] * 80})


def test_gdals_rasters_show_their_picture_and_gdal_finds_the_masks_place(network, tmp_path):  # noqa: F811
    picture = np.asarray(Image.open(own_photos.save(own_photos.photo(1), tmp_path / "photo.png")))
    theirs("write_rasters", tmp_path)
    files = sorted(tmp_path.glob("*.tif"))
    for file in files:
        assert np.corrcoef(np.asarray(photos.read(file))[4:].ravel(), picture[4:].ravel())[0, 1] > 0.999, file.name
    with pytest.warns(UserWarning, match=r"2 TIFFs have further bands.*infrared\.tif, many\.tif"):
        predict(make_model(network, tmp_path / "model"), files, tmp_path / "out")
    expected = json.loads(theirs("place_of", tmp_path / "floats.tif"))
    assert json.loads(theirs("place_of", tmp_path / "out/masks/floats.png")) == pytest.approx(expected)
