"""Checks a file of initial weights against the real network, or makes a random stand-in for it.

Upstream loads initial weights non-strictly, so a wrong file would train from random weights.
"""

from __future__ import annotations

import hashlib
import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import torch

from ..compat import mxnet_params
from ..hooks.settings import setting
from . import tensor_names, torch_files

MXNET_ENDINGS = {"weight": "gamma", "bias": "beta", "running_mean": "moving_mean", "running_var": "moving_var"}
# The keys under which checkpoints hold their weights: none, then mmcv's, PMM's, DeiT's and SIPE's.
WRAPPINGS = [(), ("state_dict",), ("model", "main"), ("model",), ("net",)]
SHOWN = 4  # of the tensors that differ in the same way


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
    """Write random weights in the format and the wrapping of the real file."""
    # Under frozen batch norm a random residual network overflows, unless its branches are damped.
    for ending, value in (spec["stand_in"] or {}).items():
        for key in (key for key in state if key.endswith(ending)):
            state[key].fill_(value)
    if spec["file"].endswith(".params"):
        mxnet_params.write(spec["file"], {mxnet_name(key): value.numpy() for key, value in wanted.items()})
    elif spec.get("format") == "tar":  # older than batch norm's counters
        torch_files.save_tar({key: value for key, value in state.items() if value.is_floating_point()}, spec["file"])
    else:
        torch.save(_wrapped(state, spec), spec["file"])


def convert(converter: dict[str, Any], given: str, path: str) -> None:
    source = Path(converter["reads"])
    source.parent.mkdir(parents=True)
    source.symlink_to(Path(given).resolve())
    # Upstream's generated Caffe module is too old for protobuf's compiled implementation.
    environment = {**os.environ, "PROTOCOL_BUFFERS_PYTHON_IMPLEMENTATION": "python"}
    subprocess.run([sys.executable, *converter["run"]], env=environment, check=True)
    os.rename(converter["writes"], path)


def has_pinned_checksum(path: str, sha256_prefix: str | None) -> bool:
    if not sha256_prefix:
        return False
    return hashlib.sha256(Path(path).read_bytes()).hexdigest().startswith(sha256_prefix)


def unwrap(content: Any, wrapper: str | None) -> list[dict[str, Any]]:
    """Every state dict that a loader might take from a file's content. That which the script expects comes first."""
    found = []
    for keys in [(wrapper,) if wrapper else (), *WRAPPINGS]:
        state = content
        for key in keys:
            state = state.get(key) if isinstance(state, dict) else None
        state = state if isinstance(state, dict) else {}
        found += [state, {re.sub(r"^module\.", "", str(key)): value for key, value in state.items()}]
    return found


def read_torch_file(spec: dict[str, Any], wanted: dict[str, torch.Tensor], is_trusted: bool) -> dict[str, Any]:
    """Return the tensors of the step's file, and rewrite the file if the script could not load it as it is."""
    loaded = _load(spec, is_trusted)
    candidates = unwrap(loaded.content, spec["wrapper"])
    state = min(candidates, key=lambda candidate: len(misfits(wanted, candidate)))
    if state is not candidates[0] or not loaded.is_complete:
        tensors = {key: value for key, value in state.items() if isinstance(value, torch.Tensor)}
        torch.save(_wrapped(tensors, spec), spec["file"])
    return state


def rewrite_as_zip(spec: dict[str, Any]) -> None:
    """Give a file of torch's its present format, the only one that torch 2.16 reads without being told to trust it."""
    path = spec["file"]
    if torch_files.is_unzipped(path) or (spec["network"] and torch_files.is_tar(path)):
        loaded = _load(spec, is_trusted=has_pinned_checksum(path, spec["sha256_prefix"]))
        if loaded.is_complete:
            torch.save(loaded.content, path)


def _load(spec: dict[str, Any], is_trusted: bool) -> torch_files.Loaded:
    path = spec["file"]
    if torch_files.is_tar(path) and not is_trusted:
        raise SystemExit(
            f"{path} has torch's oldest format, which can run code as it loads. Such a file is read only if its "
            f"SHA-256 is the one in the manifest ({spec['sha256_prefix'] or 'there is none'}). {_advice(spec)}"
        )
    try:
        return torch_files.load_trusted(path) if is_trusted else torch_files.load_tensors(path)
    except Exception as error:  # a pickle that is cut short or foreign can raise anything
        raise SystemExit(f"{path} is not a whole file of torch's ({error}). {_advice(spec)}") from error


def _wrapped(state: dict[str, torch.Tensor], spec: dict[str, Any]) -> dict[str, Any]:
    return {spec["wrapper"]: state} if spec["wrapper"] else state


def _advice(spec: dict[str, Any]) -> str:
    return f"It should be {spec['about']}, from {spec['source']}"


def adapt(spec: dict[str, Any], state: dict[str, torch.Tensor], wanted: dict[str, torch.Tensor]) -> None:
    """Rewrite a file other than the published one with the names, the types and the format that the scripts load."""
    head = tuple(f"{name}." for name in spec.get("head", []))
    needed = {key: value for key, value in wanted.items() if not key.startswith(head)}
    candidates = unwrap(_load(spec, is_trusted=False).content, spec["wrapper"])
    plain = ({str(key): v for key, v in each.items() if isinstance(v, torch.Tensor)} for each in candidates)
    found = min(map(tensor_names.as_in_timm, plain), key=lambda each: (len(misfits(needed, each)), -len(each)))
    # A deeper network of the same family has every tensor of this one, so further tensors in its layers count too.
    layers = {key.partition(".")[0] for key in needed}
    surplus = [key for key in found if key not in state and key.partition(".")[0] in layers]
    if problems := differences(needed, found, surplus):
        raise SystemExit("\n".join([f"These weights do not fit the network of {spec['about']}.", *problems]))
    tensors = {key: value.to(state[key].dtype) if key in state else value for key, value in found.items()}
    if head:  # the scripts want exactly the network's tensors, and then discard the head
        kept = [key for key in state if key in tensors and not key.startswith(head)]
        tensors = {**{key: tensors[key] for key in kept}, **{key: state[key] for key in state if key.startswith(head)}}
    if spec["file"].endswith(".params"):
        mxnet_params.write(spec["file"], {mxnet_name(key): tensors[key].numpy() for key in wanted})
    else:
        torch.save(_wrapped(tensors, spec), spec["file"])


def differences(needed: dict[str, torch.Tensor], found: dict[str, torch.Tensor], surplus: list[str]) -> list[str]:
    """A line for each way in which tensors differ from those that a network needs."""
    shared = [key for key in needed if key in found]
    kinds = {
        "Missing tensors": [key for key in needed if key not in found],
        "Tensors of another shape": [
            f"{key} {list(found[key].shape)} for {list(needed[key].shape)}"
            for key in shared
            if found[key].shape != needed[key].shape
        ],
        "Tensors that the network lacks": surplus,
        "Tensors with NaN or infinity": [key for key in shared if not found[key].float().isfinite().all()],
    }
    return [
        f"{how} ({len(keys)}): {', '.join(keys[:SHOWN])}{', ...' if len(keys) > SHOWN else ''}"
        for how, keys in kinds.items()
        if keys
    ]


def _is_mxnet(path: str) -> bool:
    with open(path, "rb") as file:
        return int.from_bytes(file.read(8), "little") == mxnet_params.FILE_MAGIC


def main(spec: dict[str, Any], given: str | None, is_other: bool = False) -> None:
    """Leave the weights in `spec["file"]`, as the scripts load them. Without a `given` file they are random.

    `is_other` says that the file is not meant to be the published one, so it may have other names or another format.
    """
    path, converter = spec["file"], spec["converter"]
    if given is not None:
        if converter and Path(given).resolve().suffix == Path(converter["reads"]).suffix:
            convert(converter, given, path)
        else:
            shutil.copyfile(given, path)  # what is checked here is then what trains, whatever becomes of the original
    if spec["network"] is None:  # checked by what reads it, as a JSON description of a network is with its weights
        if given is None:
            Path(path).write_text(json.dumps(spec["stand_in"]))
        else:
            rewrite_as_zip(spec)
        return
    state = named(spec["network"])(**spec["arguments"]).state_dict()
    optional = re.compile("|".join([r".*num_batches_tracked", *spec["new"]]))
    wanted = {key: value for key, value in state.items() if not optional.match(key)}
    if given is None:
        write_stand_in(spec, state, wanted)
    elif not has_pinned_checksum(path, spec["sha256_prefix"]):
        is_in_own_format = _is_mxnet(path) if path.endswith(".params") else bool(spec["reader"])
        if (is_other or (spec["sha256_prefix"] and not converter)) and not is_in_own_format:
            adapt(spec, state, wanted)
    if spec["reader"]:
        loaded = named(spec["reader"])(path)
        found = loaded.get(spec["wrapper"], {}) if spec["wrapper"] else loaded
    else:
        is_trusted = given is None or has_pinned_checksum(path, spec["sha256_prefix"])
        found = read_torch_file(spec, wanted, is_trusted=is_trusted)
    if wrong := misfits(wanted, found):
        raise SystemExit(
            f"{path} does not fit the network: {len(wrong)} of {len(wanted)} tensors are missing or have "
            f"another shape, such as {wrong[0]}. {_advice(spec)}"
        )
    if given is not None and not spec["reader"]:
        rewrite_as_zip(spec)
    print(f"{path}: all {len(wanted)} tensors fit")


if __name__ == "__main__":
    main(setting("weights"), setting("given"), setting("is_other", False))
