"""A made-up init.caffemodel, at full size, through upstream's own converter."""

import pytest
import torch

from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.checks.preflight import prepare
from hfpl_patch.pipeline.planning.plan import make_plan
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.runtimes.local import LocalRuntime
from tests.support import require_local_packages

pytestmark = [pytest.mark.slow, pytest.mark.thorough]


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, value):
    """One protobuf field, by its number in caffe.proto."""
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    return varint(number << 3 | 2) + varint(len(value)) + value


def layer(name, kind, blobs, settings=b""):
    data = b"".join(field(7, field(5, blob.numpy().tobytes())) for blob in blobs)
    return field(100, field(1, name.encode()) + field(2, kind.encode()) + data + settings)


def unit(conv, norm, inputs, outputs, size, stride=1, dilation=1):
    geometry = field(3, size // 2 * dilation) + field(4, size) + field(6, stride) + field(18, dilation)
    weights = [torch.full((outputs * inputs * size**2,), 0.25)] + [torch.zeros(outputs)] * (norm is None)
    encoded = layer(conv, "Convolution", weights, field(106, geometry))
    if norm:
        encoded += layer(norm, "BatchNorm", [torch.ones(outputs), torch.full((outputs,), 6.0), torch.tensor([2.0])])
        encoded += layer(f"scale_{norm}", "Scale", [torch.ones(outputs)] * 2)
    return encoded


def caffemodel():
    parts, inputs = [unit("conv1", "bn_conv1", 3, 64, 7, 2)], 64
    for stage, blocks, first_stride, dilation in ((2, 3, 1, 1), (3, 4, 2, 1), (4, 23, 1, 2), (5, 3, 1, 4)):
        width = 16 << stage
        for block in range(blocks):
            name = f"{stage}{'abc'[block] if blocks == 3 or block == 0 else f'b{block}'}_branch"
            stride = 1 if block else first_stride
            branches = {
                "2a": (inputs, width, 1, stride),
                "2b": (width, width, 3, 1, dilation),
                "2c": (width, 4 * width, 1),
            }
            branches |= {} if block else {"1": (inputs, 4 * width, 1, stride)}
            parts += [unit(f"res{name}{branch}", f"bn{name}{branch}", *shape) for branch, shape in branches.items()]
            inputs = 4 * width
    return b"".join([*parts, unit("fc1_coco", None, 2048, 91, 1)])


def test_a_caffe_model_is_converted_and_fits(upstream, shared, tmp_path):
    require_local_packages(upstream, "sipe")
    rehearsal = make_plan(upstream, Request("sipe", backbone="res101", smoke=True), "cpu")
    runner = prepare(upstream, Workspace(tmp_path), rehearsal, shared / "data/voc-6", LocalRuntime(), [], print)
    runner.weights["resnet101-coco"] = tmp_path / "init.caffemodel"
    runner.weights["resnet101-coco"].write_bytes(caffemodel())
    step = make_plan(upstream, Request("sipe", backbone="res101"), "cpu").steps[1]
    state = torch.load(runner.run(step, lambda _: None, print).folder / "work/deeplabv1_resnet101-coco.pth")
    assert state["layer4.block23.conv3x3.conv.weight"].eq(0.25).all()
    assert state["layer4.block23.conv3x3.bn.running_var"].eq(3).all()
