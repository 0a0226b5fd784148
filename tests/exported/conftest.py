import pytest
import torch

from hfpl_patch.adapters import onnx_file


class Bright(torch.nn.Module):
    def forward(self, photo):
        return torch.cat([128 - photo[:, :1], photo[:, :1] - 128], dim=1) / 64


def bright(checkpoint, classes):
    return Bright()


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """It needs no training: class 1 is whatever is bright."""
    folder = tmp_path_factory.mktemp("network")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        onnx_file.main(f"{__name__}:bright", "", "2")
    return folder / "model.onnx"
