"""TIFFs with more than three bands of 8 bits, and photos with colour profiles."""

import io
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from hfpl_patch import UserError
from hfpl_patch.readers import photos, pixels
from tests.own_photos import photo

RGB = np.asarray(photo(3)).copy()
RGB[0, 0], RGB[0, 1] = 0, 255  # so that stretching changes nothing
NODATA = [(42113, "s", 0, "-9999")]


def with_border(values, nodata):
    values = values.copy()
    values[-4:] = nodata
    return values


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (np.dstack([RGB, RGB[..., 1] // 2 + 10]), {"photometric": "rgb", "extrasamples": ["unassalpha"]}),
        (np.moveaxis(RGB.astype(np.uint16) << 4, 2, 0), {"photometric": "rgb", "planarconfig": "separate"}),
        (RGB.astype(np.uint16) << 8, {"photometric": "minisblack", "planarconfig": "contig", "compression": "lzw"}),
        (with_border(RGB / np.float32(255), -9999), {"photometric": "rgb", "extratags": NODATA}),
        (with_border(RGB / 255, np.nan), {"photometric": "rgb", "byteorder": ">"}),
        (
            with_border(np.dstack([RGB] * 3).astype(np.int16) * 9, -9999),
            {"planarconfig": "contig", "extratags": NODATA, "photometric": "minisblack"},
        ),
        (np.rot90(RGB.astype(np.uint16)), {"photometric": "rgb", "extratags": [(274, "H", 1, 6)]}),
    ],
    ids=["infrared as alpha", "planes", "grey and two more", "nodata", "nan", "nine bands", "turned"],
)
def test_a_raster_shows_its_picture(tmp_path, values, options):
    tifffile.imwrite(tmp_path / "a.tif", values, **options)
    assert photos.header(tmp_path / "a.tif").size == RGB.shape[:2]
    assert np.array_equal(np.asarray(photos.read(tmp_path / "a.tif"))[:-4], RGB[:-4])


def test_real_transparency_is_still_white(tmp_path):
    Image.fromarray(np.dstack([RGB, with_border(np.full(RGB.shape[:2], 255, np.uint8), 0)])).save(tmp_path / "a.tif")
    assert np.array_equal(photos.read(tmp_path / "a.tif"), with_border(RGB, 255))


@pytest.mark.parametrize(("nodata", "expected"), [(-9999, 255), (0, 0)])
def test_a_masks_nodata_is_void_unless_it_is_a_class(tmp_path, nodata, expected):
    tifffile.imwrite(tmp_path / "a.tif", np.array([[1, nodata]], np.int16), extratags=[(42113, "s", 0, str(nodata))])
    assert pixels.decode(tmp_path / "a.tif", classes=3).values.tolist() == [[1, expected]]


def test_a_raster_that_is_damaged_anywhere_is_read_or_named(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", RGB.astype(np.uint16), photometric="rgb", compression="zlib")
    whole, random, refused = (tmp_path / "a.tif").read_bytes(), np.random.default_rng(0), 0
    for place in range(4, 330):
        (tmp_path / "a.tif").write_bytes(
            whole[:place] + random.bytes(1) + whole[place + 1 :] if place % 8 else whole[:place]
        )
        try:
            photos.read(tmp_path / "a.tif", 100)
        except UserError as error:
            refused += "a.tif" in str(error)
    assert refused > 50


def profile(primaries, gamma):
    def xyz(values):
        return b"XYZ " + bytes(4) + struct.pack(">3i", *(round(value * 65536) for value in values))

    white, curve = xyz((0.9642, 1, 0.8249)), b"curv" + bytes(4) + struct.pack(">IH2x", 1, round(gamma * 256))
    tags = [(b"wtpt", white), *zip((b"rXYZ", b"gXYZ", b"bXYZ"), map(xyz, primaries), strict=True)]
    tags += [(name, curve) for name in (b"rTRC", b"gTRC", b"bTRC")]
    places = np.cumsum([132 + 12 * len(tags), *(len(data) for _, data in tags)]).tolist()
    index = b"".join(
        struct.pack(">4sII", name, place, len(data)) for (name, data), place in zip(tags, places, strict=False)
    )
    head = struct.pack(
        ">I4xI12s12x4s28x12s48xI", places[-1], 0x02100000, b"mntrRGB XYZ ", b"acsp", white[8:], len(tags)
    )
    return head + index + b"".join(data for _, data in tags)


PROPHOTO = profile([(0.7977, 0.2880, 0), (0.1352, 0.7119, 0), (0.0313, 0.0001, 0.8249)], 1.8)
DISPLAY_P3 = profile([(0.5151, 0.2412, -0.0011), (0.2920, 0.6922, 0.0419), (0.1571, 0.0666, 0.7841)], 2.2)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg"])
@pytest.mark.parametrize(("icc", "was_misread"), [(PROPHOTO, True), (DISPLAY_P3, False)], ids=["ProPhoto", "P3"])
def test_a_profile_is_converted_to_srgb_and_only_a_large_change_repeats_a_training(tmp_path, icc, was_misread, suffix):
    file, options = tmp_path / f"a{suffix}", {"quality": 100, "subsampling": 0} if suffix == ".jpg" else {}
    stored = ImageCms.profileToProfile(Image.fromarray(RGB), ImageCms.createProfile("sRGB"), io.BytesIO(icc))
    stored.save(file, icc_profile=icc, **options)
    assert (
        np.abs(np.asarray(photos.read(file), float) - RGB).mean() < 1.5 < np.abs(np.asarray(stored, float) - RGB).mean()
    )
    assert (photos.header(file).was_misread, photos.header(file).can_be_copied) == (was_misread, False)


@pytest.mark.parametrize(
    "icc", [ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes(), b"damaged"], ids=["sRGB", "damaged"]
)
def test_other_profiles_change_nothing(tmp_path, icc):
    Image.fromarray(RGB).save(tmp_path / "a.jpg", icc_profile=icc)
    assert photos.header(tmp_path / "a.jpg").can_be_copied
    assert np.array_equal(photos.read(tmp_path / "a.jpg"), Image.open(tmp_path / "a.jpg"))
