"""The add-on as the patched training scripts use it: configured by the run, and logged."""

from __future__ import annotations

import contextlib
import functools
import json
import os
from typing import Any

import torch
from torch import Tensor

from ..compat import launcher
from ..compat.seeding import rank_seed
from ..compat.watch import PATIENCE, PROGRESS
from ..losses import IMAGENET_MEAN, IMAGENET_STD, AddOn, LossParts
from .settings import setting

LOG_FILE = "hfpl-losses.jsonl"
MOST_CALLS = 10  # in one step, as a mean

_add_ons: list[LoggedAddOn] = []  # in the order in which they were made
_waiting_states: list[dict[str, Any]] = []  # restored, for add-ons that are yet to be made


def uses(loss: str) -> bool:
    return setting("losses", "both") in (loss, "both")


class LoggedAddOn:
    """Prints the mean of each loss after the first step and then at intervals, and appends it to a file."""

    def __init__(self, options: dict[str, Any]) -> None:
        # ISL draws from its own generator, so switching it on leaves dropout and shuffling as they were.
        seed = int(os.environ.get("HFPL_SEED", torch.initial_seed()))
        self.generator = torch.Generator().manual_seed(rank_seed(seed))
        usual: dict[str, Any] = {"mean": IMAGENET_MEAN, "std": IMAGENET_STD}
        self.add_on = AddOn(generator=self.generator, **{**usual, **options})
        self.options = options
        self.steps = 0
        self.window: list[Tensor] = []
        self.passes_at_last_call: int | None = None

    def __call__(self, logits: Tensor, images: Tensor, labels: Tensor, loss: Tensor, **extra: Any) -> LossParts:
        parts = self.add_on(logits, images, labels, loss, **extra)
        if self.steps == 0:
            shapes = {"logits": logits.shape, "images": images.shape, "labels": labels.shape[:2]}
            self._append({"options": self.options, "shapes": shapes})
        self.window.append(torch.stack([value.detach().float() for value in (loss, parts.isl, parts.fsl, parts.total)]))
        # A script may call this for two heads or two views. That is one step, unless it has skipped many updates.
        is_same_step = PROGRESS.is_counted and PROGRESS.backward_passes == self.passes_at_last_call
        self.passes_at_last_call = PROGRESS.backward_passes
        if is_same_step and len(self.window) < MOST_CALLS * PATIENCE:
            return parts
        if self.steps % PATIENCE == 0:
            self._log()
        self.steps += 1
        return parts

    def state_dict(self) -> dict[str, Any]:
        return {"generator": self.generator.get_state(), "steps": self.steps, "window": list(self.window)}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.generator.set_state(state["generator"])
        self.steps = state["steps"]
        self.window = list(state["window"])

    def _log(self) -> None:
        rows = torch.stack([row.cpu() for row in self.window])  # restored rows are on the CPU already
        self.window.clear()
        finite = rows[rows.isfinite().all(1)]
        if len(finite) == 0 and self.steps > 0:
            raise FloatingPointError(f"the loss has been NaN or infinite for {PATIENCE} steps in a row")
        values = dict(zip(("classification", "isl", "fsl", "total"), finite.mean(0).tolist()))
        if launcher.rank() == 0:
            print(f"hfpl step {self.steps}: ISL {values['isl']:.6f} FSL {values['fsl']:.6f}", flush=True)
        self._append({"step": self.steps, **values})

    def _append(self, entry: dict[str, Any]) -> None:
        if launcher.rank() > 0:  # the first rank's share of the batch stands for all
            return
        with contextlib.suppress(OSError), open(LOG_FILE, "a") as file:  # a curve is not worth the training
            file.write(json.dumps(entry) + "\n")


@functools.lru_cache(maxsize=None)
def add_on(losses: str = "both", **paper: Any) -> LoggedAddOn:
    """One per process. The arguments are the paper's settings for the baseline; the run's override them."""
    made = LoggedAddOn({**paper, **setting("add_on", {}), "losses": setting("losses", losses)})
    if _waiting_states:
        made.load_state_dict(_waiting_states.pop(0))
    _add_ons.append(made)
    return made


def add_on_states() -> list[dict[str, Any]]:
    """The states of this process's add-ons, for `restore_add_ons`."""
    return [made.state_dict() for made in _add_ons] + _waiting_states


def restore_add_ons(states: list[dict[str, Any]]) -> None:
    """Give each add-on its state, now or when it is made: some scripts ask for theirs only inside the loop."""
    for made, state in zip(_add_ons, states):
        made.load_state_dict(state)
    _waiting_states[:] = states[len(_add_ons) :]
