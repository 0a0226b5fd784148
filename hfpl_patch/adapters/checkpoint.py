"""Checks a checkpoint from elsewhere against its network. Arguments: the output's name, the file, a file to write.

Several upstream scripts load checkpoints non-strictly, so a foreign one would be scored with random weights.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import torch

from ..hooks.settings import setting
from .weights import misfits, named, unwrap


def check(name: str, path: str, architecture: dict[str, Any]) -> str:
    """Exit unless the scripts would find every tensor of the network in the file."""
    if architecture["folder"]:
        sys.path.insert(0, f"repo/{architecture['folder']}")
    state = named(architecture["network"])(**architecture["arguments"]).state_dict()
    wanted = {key: value for key, value in state.items() if not key.endswith("num_batches_tracked")}
    wrapper = architecture["wrapper"]
    candidates = unwrap(torch.load(path, map_location="cpu"), wrapper)
    wrong = misfits(wanted, candidates[0])
    if not wrong:
        return f"all {len(wanted)} tensors fit"
    if any(not misfits(wanted, candidate) for candidate in candidates):
        place = f"under the key '{wrapper}'" if wrapper else "under no key"
        raise SystemExit(f"--from {name}: the tensors fit, but the scripts expect them {place}. Save them so.")
    raise SystemExit(
        f"--from {name}: the file does not fit the network: {len(wrong)} of {len(wanted)} tensors are missing or have "
        f"another shape, such as {wrong[0]}. Give a checkpoint of this baseline's '{name}', for as many classes."
    )


if __name__ == "__main__":
    output, checkpoint, verdict = sys.argv[1:]
    Path(verdict).write_text(check(output, checkpoint, setting("architecture")) + "\n")
