"""`predict` overwrites only its own pictures, as it wrote them."""

import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from hfpl_patch import UserError
from hfpl_patch.exported import results, signing

MASK = np.eye(8, dtype=np.uint8)


def test_its_own_pictures_are_replaced(tmp_path):
    for value in (1, 2):
        results.refuse_other_files(tmp_path, [])
        signing.save_mask(tmp_path / "masks/sub/a.png", MASK * value)
        signing.save_overlay(tmp_path / "overlays/sub/a.jpg", Image.new("RGB", (8, 8)))
        (tmp_path / "masks/.DS_Store").touch()
    assert np.array_equal(Image.open(tmp_path / "masks/sub/a.png"), MASK * 2)


@pytest.mark.parametrize("name", ["masks/b.png", "masks/sub/b.PNG", "overlays/b.jpg"])
def test_a_folder_with_any_other_picture_is_refused(tmp_path, name):
    signing.save_mask(tmp_path / "masks/sub/a.png", MASK)
    signing.save_overlay(tmp_path / "overlays/a.jpg", Image.new("RGB", (8, 8)))
    Image.fromarray(MASK).save(tmp_path / name)
    with pytest.raises(UserError, match=r"did not write, such as b\."):
        results.refuse_other_files(tmp_path, [])


def test_a_corrected_mask_stays_even_if_the_paint_program_kept_its_notes(tmp_path):
    signing.save_mask(tmp_path / "a.png", MASK)
    mask, notes = Image.open(tmp_path / "a.png").copy(), PngImagePlugin.PngInfo()
    notes.add_text(signing.SIGN, mask.info[signing.SIGN])
    mask.putpixel((0, 1), 1)
    mask.save(tmp_path / "a.png", pnginfo=notes)
    with pytest.raises(UserError, match="has been changed since `predict` wrote it"):
        signing.save_mask(tmp_path / "a.png", MASK)
    assert Image.open(tmp_path / "a.png").getpixel((0, 1)) == 1
