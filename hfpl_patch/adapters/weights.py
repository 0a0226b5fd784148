"""Checks a file of initial weights against the real network, or makes a random stand-in for it.

Upstream loads initial weights non-strictly, so a wrong file would train from random weights.
"""

from __future__ import annotations

import importlib
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import torch

from ..compat import mxnet_params
from ..hooks.settings import setting

MXNET_ENDINGS = {"weight": "gamma", "bias": "beta", "running_mean": "moving_mean", "running_var": "moving_var"}


def named(reference: str) -> Any:
    module, attribute = reference.split(":")
    return getattr(importlib.import_module(module), attribute)


def misfits(wanted: dict[str, torch.Tensor], given: dict[str, Any]) -> list[str]:
    return [key for key, value in wanted.items() if getattr(given.get(key), "shape", None) != value.shape]


def mxnet_name(key: str) -> str:
    """The name that a ResNet-38 tensor has in the published MXNet file."""
    *blocks, layer, ending = key.split(".")
    if blocks:
        stage, _, unit = blocks[0][1:].partition("_")
        kind, _, branch = layer.partition("_")
        layer = f"{'res' if kind == 'conv' else 'bn'}{stage}{'b' + unit if unit else 'a'}_{branch}"
    ending = MXNET_ENDINGS[ending] if layer.startswith("bn") else ending
    return f"{'aux' if ending.startswith('moving') else 'arg'}:{layer}_{ending}"


def write_stand_in(spec: dict[str, Any], state: dict[str, torch.Tensor], wanted: dict[str, torch.Tensor]) -> None:
    # Under frozen batch norm a random residual network overflows, unless its branches are damped.
    for ending, value in (spec["stand_in"] or {}).items():
        for key in (key for key in state if key.endswith(ending)):
            state[key].fill_(value)
    if spec["file"].endswith(".params"):
        mxnet_params.write(spec["file"], {mxnet_name(key): value.numpy() for key, value in wanted.items()})
    else:
        torch.save({spec["wrapper"]: state} if spec["wrapper"] else state, spec["file"])


def convert(converter: dict[str, Any], given: str, path: str) -> None:
    source = Path(converter["reads"])
    source.parent.mkdir(parents=True)
    source.symlink_to(Path(given).resolve())
    # Upstream's generated Caffe module is too old for protobuf's compiled implementation.
    environment = {**os.environ, "PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION": "python"}
    subprocess.run([sys.executable, *converter["run"]], env=environment, check=True)
    os.rename(converter["writes"], path)


def main(spec: dict[str, Any], given: str | None) -> None:
    path = spec["file"]
    if given is not None:
        converter = spec["converter"]
        unconverted = converter and Path(given).resolve().suffix == Path(converter["reads"]).suffix
        convert(converter, given, path) if unconverted else os.symlink(given, path)
    if spec["network"] is None:  # a JSON description of a network, checked with the weights that need it
        if given is None:
            Path(path).write_text(json.dumps(spec["stand_in"]))
        return
    state = named(spec["network"])(**spec["arguments"]).state_dict()
    optional = re.compile("|".join([r".*num_batches_tracked", *spec["new"]]))
    wanted = {key: value for key, value in state.items() if not optional.match(key)}
    if given is None:
        write_stand_in(spec, state, wanted)
    loaded = named(spec["reader"])(path) if spec["reader"] else torch.load(path)
    wrong = misfits(wanted, loaded.get(spec["wrapper"], {}) if spec["wrapper"] else loaded)
    if wrong:
        raise SystemExit(
            f"{path} does not fit the network: {len(wrong)} of {len(wanted)} tensors are missing or have "
            f"another shape, such as {wrong[0]}. It should be {spec['about']}, from {spec['source']}"
        )
    print(f"{path}: all {len(wanted)} tensors fit")


if __name__ == "__main__":
    main(setting("weights"), setting("given"))
