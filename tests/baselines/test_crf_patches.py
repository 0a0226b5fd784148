"""The real scripts on original photos, with and without the patches that pool CRFs and skip absent classes."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
from PIL import Image

from benchmarks.crf import CASES, PATCHES, Bench, differences, without_patches
from tests.support import require_local_packages, thorough

PHOTOS = ["2007_000032", "2007_000033"]  # of two classes and of one, and of two sizes


@pytest.fixture(scope="module")
def bench(upstream, shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("crf")
    yield Bench(folder, shared / "data/voc-6/VOCdevkit/VOC2012", is_quick=True)
    shutil.rmtree(folder)


def compare(bench, manifest, name):
    require_local_packages(manifest, CASES[name].baseline)
    before, after = bench.compare(CASES[name], PHOTOS)
    assert differences(before, after) == []
    return before, after


def maps_in(file):
    return np.load(file, allow_pickle=True).item()


def is_varied(file):
    """Whether a file has so much of its photo in it that a mistake would change it."""
    if file.suffix == ".png":
        with Image.open(file) as image:
            return np.bincount(np.ravel(image)).max() < 0.98 * image.width * image.height
    return all(len(np.unique(values)) > 100 for values in maps_in(file).values())


def test_the_cases_cover_every_repository_that_has_the_patches(upstream):
    plain = without_patches(upstream)
    patched = {name for name, entry in upstream.repositories.items() if entry != plain.repositories[name]}
    assert patched == {"seam", "pmm", "mctformer", "wsss-mmseg", "semantic-segmentation-codebase"}
    assert not any(str(patch).endswith(PATCHES) for entry in plain.repositories.values() for patch in entry.patches)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "files_per_photo"),
    [
        ("seam-cams", 3),
        thorough("mctformer-cams", 3),
        thorough("pmm-rough-masks", 2),
        thorough("pmm-cams", 1),
        ("pspnet-relabel", 1),  # `predict` is the same script
        ("deeplab-predict", 1),
        ("mctformer-predict", 2),
    ],
)
def test_a_step_writes_the_same_bytes(bench, upstream, name, files_per_photo):
    _, after = compare(bench, upstream, name)
    files = [file for file in after.files.values() if file.stem in PHOTOS]
    assert len(files) == files_per_photo * len(PHOTOS)
    assert [file for file in files if not is_varied(file)] == []


@pytest.mark.slow
@pytest.mark.thorough
def test_cocos_classes_and_a_grey_photo_without_any(bench, upstream):
    _, after = compare(bench, upstream, "seam-cams-coco")
    classes = {name: list(maps_in(file)) for name, file in after.files.items() if not name.startswith("crf_24")}
    assert sorted(classes.values()) == [[], [0], [0, 4, 60], [3, 59]]
    assert all(is_varied(file) for file in after.files.values() if file.stem.endswith("32"))


@pytest.mark.slow
def test_pspnet_trains_on_after_a_validation_as_it_did(bench, upstream):
    def validations(side):
        (log,) = side.work.glob("model/*.log.json")
        entries = map(json.loads, log.read_text().splitlines())
        return [(entry["mIoU"], entry["mAcc"], entry["aAcc"]) for entry in entries if "mIoU" in entry]

    before, after = compare(bench, upstream, "pspnet-training")
    assert len(validations(after)) == 2
    assert validations(after) == validations(before)
    last = [dataclasses.replace(side, files={"last": side.work / "model/iter_2.pth"}) for side in (before, after)]
    assert differences(*last) == []


@pytest.mark.slow
def test_the_papers_stack_writes_the_same_bytes(bench, upstream, paper_python):
    _, after = compare(dataclasses.replace(bench, python=paper_python), upstream, "mctformer-cams")
    assert len(after.files) == 3 * len(PHOTOS)
