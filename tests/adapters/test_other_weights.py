"""Weights other than the published ones, against the real networks."""

import numpy as np
import pytest
import torch
from PIL import Image
from safetensors.torch import load_file

from hfpl_patch.adapters import weights
from hfpl_patch.adapters.tensor_names import as_in_timm
from hfpl_patch.compat import mxnet_params
from hfpl_patch.manifest import load

torchvision = pytest.importorskip("torchvision")
IMAGENET_CATS, IMAGENET_DOGS = range(281, 286), range(151, 269)


@pytest.fixture
def adapted(tmp_path, monkeypatch):
    """Gives the tensors that a script would load. ResNet-18 stands in for the manifest's ResNet-50."""
    monkeypatch.chdir(tmp_path)

    def adapt(content, is_other=True, **changes):
        spec = load().weights["resnet50"].model_dump() | {"network": "torchvision.models:resnet18"} | changes
        torch.save(content, "given")
        weights.main(spec, "given", is_other)
        return mxnet_params.read(spec["file"]) if spec["file"].endswith(".params") else torch.load(spec["file"])

    return adapt


@pytest.fixture(scope="module")
def state():
    return torchvision.models.resnet18().state_dict()


@pytest.mark.parametrize("is_other", [True, False], ids=["--weights", "copied in by hand"])
@pytest.mark.parametrize("head", [{}, {"fc.weight": torch.ones(3, 512)}, {"projector.0.weight": torch.ones(3)}])
def test_the_scripts_get_exactly_their_network_whatever_the_head_and_the_type(adapted, state, head, is_other):
    body = {
        key: value.half() if value.is_floating_point() else value for key, value in state.items() if "fc" not in key
    }
    found = adapted({"state_dict": {f"module.{key}": value for key, value in (body | head).items()}}, is_other)
    torchvision.models.resnet18().load_state_dict(found, strict=True)
    assert found["conv1.weight"].dtype == torch.float32
    assert all(torch.equal(found[key], value.to(found[key].dtype)) for key, value in body.items())


def test_a_deeper_network_is_refused_although_it_has_every_tensor(adapted):
    with pytest.raises(SystemExit, match=r"\nTensors that the network lacks \(96\): layer1.2.conv1.weight, "):
        adapted(torchvision.models.resnet34().state_dict())


def test_each_kind_of_difference_is_named(adapted, state):
    wrong = state | {"conv1.weight": torch.ones(64, 1, 7, 7), "bn1.bias": torch.full((64,), torch.nan)}
    del wrong["layer4.1.bn2.running_var"]
    with pytest.raises(SystemExit) as refusal:
        adapted(wrong)
    assert str(refusal.value).splitlines()[1:] == [
        "Missing tensors (1): layer4.1.bn2.running_var",
        "Tensors of another shape (1): conv1.weight [64, 1, 7, 7] for [64, 3, 7, 7]",
        "Tensors with NaN or infinity (1): bn1.bias",
    ]


@pytest.mark.parametrize("content", [[1, 2], {"epoch": 3}, torch.ones(2)])
def test_a_file_without_named_tensors_is_refused(adapted, content):
    with pytest.raises(SystemExit, match=r"Missing tensors \(100\)"):
        adapted(content)


@pytest.mark.slow
def test_transformers_resnet_becomes_timms(hub):
    """Microsoft's ResNet-50 was converted from timm's, so the two files must agree tensor for tensor."""
    timms, theirs = (load_file(hub(f"hf:{name}")) for name in ("timm/resnet50.a1_in1k", "microsoft/resnet-50"))
    ours = as_in_timm(theirs)
    assert ours.keys() == timms.keys()
    assert all(torch.equal(ours[key], value) for key, value in timms.items())


@pytest.mark.slow
def test_transformers_vit_still_tells_cats_from_dogs_in_timms_network(hub, shared):
    network = pytest.importorskip("timm").create_model("vit_base_patch16_224").eval()
    network.load_state_dict(as_in_timm(load_file(hub("hf:google/vit-base-patch16-224"))), strict=True)
    for animal, breeds in {"cat": IMAGENET_CATS, "dog": IMAGENET_DOGS}.items():
        files = sorted((shared / "data/pets/train" / animal).iterdir())[:3]
        photos = np.stack([Image.open(file).convert("RGB").resize((224, 224)) for file in files])
        with torch.no_grad():
            named = network(torch.from_numpy(photos).permute(0, 3, 1, 2) / 127.5 - 1).argmax(1)
        assert all(label in breeds for label in named.tolist())
