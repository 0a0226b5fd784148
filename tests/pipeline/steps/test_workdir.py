"""Outputs whose path has a * in it, and the masks that a rehearsal shows a script."""

import pytest
from PIL import Image

from hfpl_patch import UserError
from hfpl_patch.readers.palette import PALETTE
from tests import photos

TIMED = b"""
import os, sys, time
from PIL import Image
for number in (9, 10)[: int(sys.argv[2])]:
    os.makedirs(f"at-{number}/masks")
    open(f"at-{number}/ids", "w").write(str(number))
    for name in open(sys.argv[1]).read().split():
        Image.new("L", (6, 4), 1).save(f"at-{number}/masks/{name}.png")
    time.sleep(0.05)
"""


def test_the_latest_match_of_a_star_is_the_output(toy):
    toy.project.commit("toy", {"timed.py": TIMED})
    toy.steps[:2] = [{"name": "make", "repository": "toy", "run": "{repo:timed.py} {ids:val} {guess}"}]
    toy.steps[0]["outputs"] = {
        "final": {"kind": "file", "path": "*/ids"},  # which the checkout has too
        "masks": {"kind": "masks", "path": "at-*/masks", "split": "val"},
    }
    toy.project.content["stages"]["toy"]["settings"].pop("label")
    run = toy.run(overrides={"guess": 2})
    assert (run.output("final").read_text(), run.is_finished) == ("10", True)
    assert "2 paths match */ids; 'final' is the latest, at-10/ids" in toy.notes
    assert [step.status for step in toy.run(overrides={"guess": 2}).steps] == ["cached"] * 2
    with pytest.raises(UserError, match=r"it wrote nothing that matches \*/ids"):
        toy.run(overrides={"guess": 0})
    assert (toy.checkout / "ids").exists()


def test_a_smoke_run_keeps_the_palette_of_the_masks(toy):
    mask = Image.new("P", (6, 4), 1)
    mask.putpalette(PALETTE.tobytes())
    mask.save(toy.data / "SegmentationClass/a.png")
    toy.check(smoke=True)
    (small,) = toy.workspace.glob("data/smoke-*/masks")
    with Image.open(small / "a.png") as first, Image.open(small / "b.png") as second:
        assert (first.mode, first.convert("RGB").getpixel((0, 0)), second.mode) == ("P", (128, 0, 0), "L")


@pytest.mark.parametrize("smoke", [True, False])
def test_a_step_that_reads_masks_which_the_real_run_lacks_is_refused(toy, smoke):
    photos.add_photos(toy, 6, (6, 4))
    toy.project.commit("toy", {"few": b"p0\np1\np2\n"})
    toy.project.content["lists"]["toy"]["splits"] |= {"train": "few", "val": "few"}
    toy.steps[0]["run"] += " {masks:train_aug}"
    toy.check(smoke=smoke)
    (toy.data / "SegmentationClass/p5.png").unlink()
    with pytest.raises(UserError, match="1 of those photos have no mask"):
        toy.check(smoke=smoke)
