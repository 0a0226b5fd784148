"""Writes a final network as model.onnx, and beside it the original's logits for some photos, to test that file with.

Arguments: the network as module:function, its checkpoint, and the number of classes.
"""

from __future__ import annotations

import importlib
import inspect
import sys
import warnings
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F

from ..hooks.settings import setting
from .weights import named

TRACED_SIZE = (64, 80)
PROBED_SIZES = ((73, 98), (129, 75))  # neither is the traced one, or a multiple of a stride


def probe(size: tuple[int, int]) -> torch.Tensor:
    """A picture of soft, coloured patches."""
    return F.interpolate(255 * torch.rand(1, 3, 9, 9), size, mode="bilinear", align_corners=False)


def do_without_onnx() -> None:
    """The images have no package `onnx`. The tracing exporter wants it only to add functions, and there are none."""
    for name in ("torchscript_exporter.onnx_proto_utils", "onnx_proto_utils"):
        try:
            module = importlib.import_module(f"torch.onnx._internal.{name}")
        except ImportError:
            continue
        vars(module)["_add_onnxscript_fn"] = lambda model_bytes, *_: model_bytes


def exporter_options() -> dict[str, Any]:
    if "dynamo" not in inspect.signature(torch.onnx.export).parameters:
        # Attention needs opset 14 or later, which the paper's torch cannot write.
        return {"opset_version": 13 if torch.__version__.startswith("1.") else 17}
    return {"opset_version": 17, "dynamo": False}


def main(builder: str, checkpoint: str, classes: str) -> None:
    network = named(builder)(checkpoint, int(classes), **setting("arguments", {}))
    network.eval()
    probes = {}
    with torch.no_grad():
        for number, photo in enumerate(map(probe, PROBED_SIZES)):
            probes.update({f"photo{number}": photo.numpy(), f"logits{number}": network(photo).numpy()})
        np.savez("probes.npz", **probes)
        if hasattr(network, "free_sizes"):
            network.free_sizes()
        warnings.simplefilter("ignore")  # the probes tell whether the trace holds
        do_without_onnx()
        axes = {2: "height", 3: "width"}
        torch.onnx.export(
            network,
            (probe(TRACED_SIZE),),
            "model.onnx",
            input_names=["photo"],
            output_names=["logits"],
            dynamic_axes={"photo": axes, "logits": axes},
            **exporter_options(),
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
