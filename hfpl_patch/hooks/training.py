"""The add-on as the patched training scripts use it: configured by the run, and logged."""

from __future__ import annotations

import functools
import json
import os
from typing import Any

import torch
from torch import Tensor

from ..compat.watch import PATIENCE
from ..losses import IMAGENET_MEAN, IMAGENET_STD, AddOn, LossParts
from .settings import setting

LOG_FILE = "hfpl-losses.jsonl"


def uses(loss: str) -> bool:
    return setting("losses", "both") in (loss, "both")


class LoggedAddOn:
    """Prints the mean of each loss after the first step and then at intervals, and appends it to a file."""

    def __init__(self, options: dict[str, Any]) -> None:
        # ISL draws from its own generator, so switching it on leaves dropout and shuffling as they were.
        generator = torch.Generator().manual_seed(int(os.environ.get("HFPL_SEED", torch.initial_seed())))
        self.add_on = AddOn(mean=IMAGENET_MEAN, std=IMAGENET_STD, generator=generator, **options)
        self.options = options
        self.steps = 0
        self.window: list[Tensor] = []

    def __call__(self, logits: Tensor, images: Tensor, labels: Tensor, loss: Tensor, **extra: Any) -> LossParts:
        parts = self.add_on(logits, images, labels, loss, **extra)
        if self.steps == 0:
            shapes = {"logits": logits.shape, "images": images.shape, "labels": labels.shape[:2]}
            self._append({"options": self.options, "shapes": shapes})
        self.window.append(torch.stack([value.detach().float() for value in (loss, parts.isl, parts.fsl, parts.total)]))
        if self.steps % PATIENCE == 0:
            self._log()
        self.steps += 1
        return parts

    def _log(self) -> None:
        rows = torch.stack(self.window).cpu()
        self.window.clear()
        finite = rows[rows.isfinite().all(1)]
        if len(finite) == 0 and self.steps > 0:
            raise FloatingPointError(f"the loss has been NaN or infinite for {PATIENCE} steps in a row")
        values = dict(zip(("classification", "isl", "fsl", "total"), finite.mean(0).tolist()))
        print(f"hfpl step {self.steps}: ISL {values['isl']:.6f} FSL {values['fsl']:.6f}", flush=True)
        self._append({"step": self.steps, **values})

    def _append(self, entry: dict[str, Any]) -> None:
        with open(LOG_FILE, "a") as file:
            file.write(json.dumps(entry) + "\n")


@functools.lru_cache(maxsize=None)
def add_on(losses: str = "both", **paper: Any) -> LoggedAddOn:
    """One per process. The arguments are the paper's settings for the baseline; the run's override them."""
    return LoggedAddOn({**paper, **setting("add_on", {}), "losses": setting("losses", losses)})
