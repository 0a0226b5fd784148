"""Photos and masks that would stop a run late are found before its first step."""

import cv2
import numpy as np
import pytest
from PIL import ExifTags, Image

from hfpl_patch import UserError
from hfpl_patch.datasets import decoding
from tests.support import snapshot
from tests.toy import statuses

PIXELS = np.random.default_rng(0).integers(0, 255, (40, 60, 3), np.uint8)


@pytest.fixture
def photo(toy):
    """One of the toy's two photos, large enough to be cut within its pixels."""
    Image.fromarray(PIXELS).save(toy.data / "JPEGImages/b.jpg")
    Image.new("L", (60, 40), 1).save(toy.data / "SegmentationClass/b.png")
    return toy.data / "JPEGImages/b.jpg"


@pytest.mark.parametrize("kind", [{}, {"subset": True}, {"trial": True}, {"smoke": True}])
@pytest.mark.parametrize("progressive", [False, True])
def test_a_truncated_photo_is_named_before_the_first_step(toy, photo, kind, progressive):
    Image.fromarray(PIXELS).save(photo, progressive=progressive)
    photo.write_bytes(photo.read_bytes()[:-200])
    with pytest.raises(UserError, match=r"b\.jpg cannot be decoded .*truncated.* Replace it"):
        toy.run(**kind)
    assert not (toy.workspace / "steps").exists()


def test_masks_that_cannot_be_scored_are_named_together(toy, photo):
    Image.new("L", (4, 6)).save(toy.data / "SegmentationClass/a.png")
    mask = toy.data / "SegmentationClass/b.png"
    mask.write_bytes(mask.read_bytes()[:45])
    with pytest.raises(UserError, match=r"(?s)2 problems.*b\.png.*a\.png has 6x4 pixels, but its photo has 4x6"):
        toy.run()


def test_a_photo_is_decoded_once_and_again_when_it_has_changed(toy, photo, monkeypatch):
    decoded, describe = [], decoding._describe_photo
    monkeypatch.setattr(decoding, "_describe_photo", lambda path: decoded.append(path.name) or describe(path))
    for pixels in (PIXELS, PIXELS, PIXELS[::-1]):
        Image.fromarray(pixels).save(photo)
        toy.check()
    assert sorted(decoded) == ["a.jpg", "b.jpg", "b.jpg"]


@pytest.mark.parametrize(
    ("mode", "file_format", "orientation"),
    [("CMYK", "JPEG", 1), ("L", "JPEG", 1), ("RGBA", "PNG", 1), ("P", "PNG", 1), ("RGB", "JPEG", 6)],
)
def test_every_library_gets_the_same_rgb_pixels(toy, photo, mode, file_format, orientation):
    imageio = pytest.importorskip("imageio.v2")
    tags = Image.Exif()
    tags[ExifTags.Base.Orientation] = orientation
    Image.fromarray(PIXELS).convert(mode).save(photo, file_format, exif=tags)
    before = snapshot(toy.data)
    toy.check()
    (copy,) = toy.workspace.glob("data/plain-*/b.jpg")
    expected = np.asarray(Image.open(photo).convert("RGB"))
    for found in (np.asarray(Image.open(copy)), cv2.imread(str(copy))[..., ::-1], imageio.imread(copy)):
        assert np.array_equal(found, expected)
    assert snapshot(toy.data) == before


def test_steps_read_the_plain_copy_and_finished_steps_stay(anywhere, monkeypatch):
    Image.new("CMYK", (6, 4)).save(anywhere.data / "JPEGImages/b.jpg")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(decoding, "checked", lambda dataset, cache: dataset)
        anywhere.run(until="first")
    look = "print(*(Image.open(sys.argv[1] + name).mode for name in ('/a.jpg', '/b.jpg')), file=open('modes', 'w'))"
    anywhere.steps[1:] = [
        {
            "name": "look",
            "repository": "toy",
            "run": f"""-c "import sys; from PIL import Image; {look}" {{data:images}}""",
            "outputs": {"modes": {"kind": "file", "path": "modes"}},
        }
    ]
    run = anywhere.run()
    assert (statuses(run), run.output("modes").read_text()) == (["cached", "done"], "RGB RGB\n")
