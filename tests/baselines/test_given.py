"""`run --from` with the real upstream scripts and networks."""

import numpy as np
import pytest
import torch
from PIL import Image

from hfpl_patch import Machine, Project, Request, UserError
from tests.support import require_local_packages, thorough

pytestmark = pytest.mark.slow
LOCAL = Machine(runtime="local", gpus="none", check_disk=False)


@pytest.fixture
def photos(tmp_path):
    """Two photos of each of two classes."""
    rng = np.random.default_rng(0)
    for name in ("a/0", "a/1", "b/2", "b/3"):
        (tmp_path / "photos" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(rng.integers(0, 255, (80, 100, 3), np.uint8)).save(tmp_path / f"photos/{name}.jpg")
    return tmp_path / "photos"


def smoke(baseline, photos, **request):
    request = Request(baseline, dataset="custom", smoke=True, **request)
    return Project(photos.parent / "workspace").run(request, data=photos, machine=LOCAL)


def test_cams_that_are_all_zero_become_background(upstream, photos, tmp_path):
    require_local_packages(upstream, "spatial-bce")
    for photo in photos.glob("*/*.jpg"):
        file = tmp_path / "cams" / photo.relative_to(photos).with_suffix(".npy")
        file.parent.mkdir(parents=True, exist_ok=True)
        np.save(file, {"ab".index(photo.parent.name): np.full((80, 100), photo.stem != "0", np.float32)})
    run = smoke("spatial-bce", photos, start_from={"cams": tmp_path / "cams"}, until="make-pseudo-labels")
    found = sorted(bool(np.array(Image.open(file)).any()) for file in run.output("pseudo-labels").iterdir())
    assert found == [False, True, True]


@pytest.mark.parametrize(
    ("baseline", "output"), [("seam", "final"), thorough("seam", "affinity"), thorough("sipe", "irn")]
)
def test_a_foreign_checkpoint_is_refused(upstream, photos, tmp_path, baseline, output):
    require_local_packages(upstream, baseline)
    torch.save({"unrelated": torch.ones(3)}, tmp_path / "theirs.pth")
    with pytest.raises(UserError, match=f"--from {output}: the file does not fit the network"):
        smoke(baseline, photos, start_from={output: tmp_path / "theirs.pth"})
    assert not list(tmp_path.glob("workspace/steps/train-*"))
