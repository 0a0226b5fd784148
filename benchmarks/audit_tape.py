"""Runs a training script while recording its batches and initial weights, or while replaying them.

Arguments: record|replay, float32|float64, the tape, the result file, the script and its own. Runs on Python 3.8 too.
"""

from __future__ import annotations

import copy
import json
import os
import random
import runpy
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F


def tensors_in(batch: Any) -> list[torch.Tensor]:
    if isinstance(batch, torch.Tensor):
        return [batch]
    parts = batch.values() if isinstance(batch, dict) else batch if isinstance(batch, (list, tuple)) else ()
    parts = [batch.data] if type(batch).__name__ == "DataContainer" else parts
    return [tensor for part in parts for tensor in tensors_in(part)]


def widened(value: Any) -> Any:
    return value.double() if isinstance(value, torch.Tensor) and value.is_floating_point() else value


def seed_all(value: int) -> None:
    for seed in (random.seed, np.random.seed, torch.manual_seed):
        seed(value)


class Tape:
    def __init__(self, recorded: dict[str, Any] | None, double: bool) -> None:
        self.recorded = recorded
        self.double = double
        self.batches: list[Any] = []
        self.initial: list[dict[str, torch.Tensor]] = []
        self.networks: list[torch.nn.Module] = []
        self.seen: set[torch.nn.Module] = set()
        self.losses: list[float] = []
        self.noise = np.random.RandomState(0)

    def install(self) -> None:
        iterate, call, backward = torch.utils.data.DataLoader.__iter__, torch.nn.Module.__call__, torch.Tensor.backward

        def batches(loader: Any) -> Iterator[Any]:
            seed_all(len(self.batches))
            for batch in iterate(loader):
                yield self.batch(batch)

        def called(module: torch.nn.Module, *args: Any, **kwargs: Any) -> Any:
            if module not in self.seen:
                self.weights(module.double() if self.double else module)
            return call(module, *(map(widened, args) if self.double else args), **kwargs)

        def noted(loss: torch.Tensor, *args: Any, **kwargs: Any) -> Any:
            self.losses.append(loss.item())
            return backward(loss, *args, **kwargs)

        replaced: list[tuple[Any, str, Any]] = [
            (torch.utils.data.DataLoader, "__iter__", batches),
            (torch.nn.Module, "__call__", called),
            (torch.Tensor, "backward", noted),
            # The two versions of torch need not draw the same masks from one seed.
            (F, "dropout", lambda x, *args, **kwargs: self.dropout(x, x.shape, *args, **kwargs)),
            (F, "dropout2d", lambda x, *args, **kwargs: self.dropout(x, (*x.shape[:2], 1, 1), *args, **kwargs)),
        ]
        for owner, name, function in replaced:
            setattr(owner, name, function)

    def batch(self, own: Any) -> Any:
        number = len(self.batches)
        self.batches.append(copy.deepcopy(own))
        seed_all(number)
        return copy.deepcopy(self.recorded["batches"][number]) if self.recorded else own

    def weights(self, module: torch.nn.Module) -> None:
        is_wrapper = any(network in module.modules() for network in self.networks)  # of one that may be trained by now
        self.seen.update(module.modules())
        if module.state_dict() and not is_wrapper:
            if self.recorded:
                with torch.no_grad():
                    for key, value in module.state_dict().items():
                        value.copy_(self.recorded["initial"][len(self.networks)][key])
            else:
                self.initial.append(copy.deepcopy(module.state_dict()))
            self.networks.append(module)

    def dropout(self, x: torch.Tensor, shape: Any, p: float = 0.5, training: bool = True, inplace: bool = False) -> Any:
        return x * torch.from_numpy(self.noise.random_sample(shape) >= p) / (1 - p) if training and p else x

    def content(self) -> dict[str, Any]:
        final = [network.state_dict() for network in self.networks]
        return {"batches": self.batches, "initial": self.initial, "final": final, "losses": self.losses}

    def compare(self, recorded: dict[str, Any]) -> dict[str, Any]:
        error = moved = 0.0
        for network, initial, final in zip(self.networks, recorded["initial"], recorded["final"]):
            for key, value in network.named_parameters():
                error += (value.detach() - final[key]).double().square().sum().item()
                moved += (final[key] - initial[key]).double().square().sum().item()
        pairs = zip(tensors_in(self.batches), tensors_in(recorded["batches"]))
        differences = [
            (a.double() - b.double()).abs().mean().item() if a.shape == b.shape else np.inf for a, b in pairs
        ]
        return {
            "recorded": recorded["losses"],
            "replayed": self.losses,
            "update_error": (error / moved) ** 0.5,
            "batch_difference": max(differences, default=None),  # None: the script has no loader
        }


def main(mode: str, precision: str, path: str, result: str, script: str, *arguments: str) -> None:
    tape = Tape(torch.load(path, weights_only=False) if mode == "replay" else None, precision == "float64")
    tape.install()
    sys.argv, sys.path[0] = [script, *arguments], os.path.dirname(os.path.realpath(script))
    try:
        runpy.run_path(script, run_name="__main__")
    except SystemExit as end:
        if end.code:
            raise
    if tape.recorded:
        os.remove(path)
        with open(result, "w") as file:
            json.dump(tape.compare(tape.recorded), file)
    else:
        torch.save(tape.content(), path)


if __name__ == "__main__":
    main(*sys.argv[1:])
