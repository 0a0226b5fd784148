"""Builds the network of a mode from its checkpoint."""

from collections.abc import Callable
from pathlib import Path

import torch
from objects import Objects
from regions import Regions
from segmenter import Segmenter
from spots import Spots

NETWORKS: dict[str, Callable[[int, int], Segmenter]] = {"objects": Objects, "spots": Spots, "regions": Regions}


def load(path: str | Path, classes: int, mode: str) -> Segmenter:
    """`classes` counts the background."""
    state = torch.load(path, weights_only=True)
    network = NETWORKS[mode](int(state.get("features.size", 32)), classes - 1)
    if {k: v.shape for k, v in state.items()} != {k: v.shape for k, v in network.state_dict().items()}:
        raise SystemExit(
            f"This checkpoint is not that of lite in the mode `{mode}` with {classes - 1} classes. "
            "Use the mode and the classes that it was trained with."
        )
    network.load_state_dict(state)
    return network.eval().requires_grad_(False)
