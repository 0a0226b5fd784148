"""Saves a training as it goes, and takes it up again in the step's next attempt."""

from __future__ import annotations

import contextlib
import inspect
import io
import json
import os
import shutil
import time
import uuid
import zipfile
from pathlib import Path
from typing import IO, Any, Iterator, Sequence

import torch
from torch import Tensor, nn

from ..compat import watch
from . import generators, training
from .ranks import Ranks

VERSION = 1
FOLDER_VARIABLE = "HFPL_RESUME"
STATE = "state.pth"
POSITION = "position.json"
SAVE_SECONDS = 300


class _Unusable(Exception):
    """The saved training was read, and cannot be gone on from."""


class Resume:
    """Restores a training from the folder that HFPL_RESUME names, and saves it there. Without one it does nothing.

    Make it just before the loop, whose turns may be epochs or iterations:

        resume = Resume(model, optimizer, scheduler)
        for epoch in range(epochs):
            if resume.skip():
                continue
            ...
        resume.finish()

    In a distributed training, every rank does this. The first writes one file for all.

    Args:
        model: On its device.
        optimizer: Its gradients must be zeroed before each turn's first backward pass.
        parts: All else that changes in training, each with `state_dict` and `load_state_dict`. The global
            generators and the add-on are included anyway.
        logs: Files that the loop appends to. They are cut back to where the state was saved.
        unit: What a turn is called.
    """

    def __init__(
        self,
        model: nn.Module,
        optimizer: torch.optim.Optimizer,
        *parts: Any,
        logs: Sequence[str | Path] = (),
        unit: str = "epoch",
    ) -> None:
        self.model = model
        self.optimizer = optimizer
        self.parts: list[Any] = [model, optimizer, *parts]
        self.logs = [Path(log) for log in (training.LOG_FILE, *logs)]
        self.unit = unit
        self.start = 0  # the turns that earlier attempts have done
        self.turns = 0  # those that the loop has begun or skipped
        # Removed, so that a second training in this process cannot take the state for its own.
        folder = os.environ.pop(FOLDER_VARIABLE, None)
        self.folder = Path(folder) if folder else None
        self.save_seconds = float(os.environ.get("HFPL_SAVE_SECONDS", SAVE_SECONDS))
        if self.folder is not None:
            self.ranks = Ranks()
            self._take_up(self.folder)
        self.saved_at = time.monotonic()

    def skip(self) -> bool:
        """Whether an earlier attempt has done the turn that begins now. Saves the turns before it, if that is due."""
        self._save_if_due()
        self.turns += 1
        return self.turns <= self.start

    def finish(self) -> None:
        """Save the last turn, if that is due, so that a kill in what follows the loop does not repeat it."""
        self._save_if_due()

    def _save_if_due(self) -> None:
        if self.folder is None or self.turns <= self.start:
            return
        if not self.ranks.of_first(time.monotonic() - self.saved_at >= self.save_seconds):
            return
        other_ranks = self.ranks.of_all(b"" if self.ranks.is_first else self._own_state())[1:]
        if not self.ranks.is_first:
            return
        if all(parameter.isfinite().all() for parameter in self.model.parameters()):
            try:
                self._save(self.folder, other_ranks)
            except (OSError, RuntimeError) as error:  # torch reports a full disk as either
                _note(f"cannot save {self.unit} {self.turns} ({error}); the training goes on")
        else:
            _note(f"{self.unit} {self.turns} is not saved: its weights are NaN or infinite")
        self.saved_at = time.monotonic()

    def _own_state(self) -> bytes:
        """What differs between the ranks: all but the parameters and the optimiser."""
        buffers = {name for name, _ in self.model.named_buffers()}
        own = {
            "buffers": {name: value for name, value in self.model.state_dict().items() if name in buffers},
            "parts": [part.state_dict() for part in self.parts[2:]],
            "generators": generators.capture(),
            "add_ons": training.add_on_states(),
        }
        content = io.BytesIO()
        torch.save(own, content)
        return content.getvalue()

    def _save(self, folder: Path, other_ranks: list[bytes]) -> None:
        state = {
            "version": VERSION,
            "turns": self.turns,
            "parts": [part.state_dict() for part in self.parts],
            "global_step": getattr(self.optimizer, "global_step", None),  # PolyOptimizer's state_dict omits it
            "gradients": self._gradients(),
            "generators": generators.capture(),
            "add_ons": training.add_on_states(),
            "backward_passes": watch.PROGRESS.backward_passes,
            "log_sizes": [_size(log) for log in self.logs],
            "other_ranks": other_ranks,
        }
        for log in self.logs:
            if log.exists():
                write_to_disk(log)
        folder.mkdir(parents=True, exist_ok=True)
        with _replacing(folder / STATE) as file:
            torch.save(state, file)
        position = {"version": VERSION, "unit": self.unit, "done": self.turns, "saved": time.time()}
        with _replacing(folder / POSITION) as file:
            file.write(json.dumps(position).encode())

    def _gradients(self) -> dict[str, Tensor | None]:
        """The gradients that outlast a turn, by parameter. None stands for one that the optimiser will zero.

        A zero gradient, unlike a missing one, keeps momentum and weight decay at work. Those of parameters outside
        the optimiser add up for ever, and count when gradients are clipped.
        """
        zeroed = {id(parameter) for group in self.optimizer.param_groups for parameter in group["params"]}
        return {
            name: None if id(parameter) in zeroed else parameter.grad
            for name, parameter in self.model.named_parameters()
            if parameter.grad is not None
        }

    def _take_up(self, folder: Path) -> None:
        state = self._usable_state(folder) if self.ranks.is_first and folder.exists() else None
        if not self.ranks.of_first(state is not None):
            return
        if state is None:
            state = _as_of_rank(_read(folder / STATE), self.ranks.index)
        else:
            _note(f"resuming after {self.unit} {state['turns']}")
        self._restore(state)

    def _usable_state(self, folder: Path) -> dict[str, Any] | None:
        """A failure of the file system or the memory ends this attempt, and leaves the state for the next."""
        try:
            state = _read(folder / STATE)
            self._check(state)
        except _Unusable as error:
            _note(f"cannot use the saved training ({error}); it starts from the beginning")
            mark = f".damaged-{uuid.uuid4().hex[:6]}"
            for file in (file for file in (folder / STATE, *self.logs) if file.exists()):
                shutil.move(str(file), str(folder / (file.name + mark)))
            (folder / POSITION).unlink(missing_ok=True)
            return None
        return state

    def _check(self, state: dict[str, Any]) -> None:
        """Raise unless `state` fits. This comes first, since a half-restored training cannot start cleanly."""
        if state.get("version") != VERSION:
            raise _Unusable(f"its format is version {state.get('version')}, not {VERSION}")
        if len(state["parts"]) != len(self.parts) or _shapes(state["parts"][0]) != _shapes(self.model.state_dict()):
            raise _Unusable("it is that of another model")
        if (count := len(state.get("other_ranks", [])) + 1) != self.ranks.count:
            raise _Unusable(f"it is that of {count} processes, not {self.ranks.count}")
        for log, size in zip(self.logs, state["log_sizes"]):
            if _size(log) < size:
                raise _Unusable(f"{log} has lost lines")

    def _restore(self, state: dict[str, Any]) -> None:
        self.start = state["turns"]
        for part, saved in zip(self.parts, state["parts"]):
            part.load_state_dict(saved)
        if state["global_step"] is not None:
            self.optimizer.global_step = state["global_step"]  # type: ignore[attr-defined]
        parameters = dict(self.model.named_parameters())
        for name, gradient in state["gradients"].items():
            parameter = parameters[name]
            parameter.grad = torch.zeros_like(parameter) if gradient is None else gradient.to(parameter.device)
        for log, size in zip(self.logs, state["log_sizes"]):
            if self.ranks.is_first and log.exists():
                os.truncate(log, size)
        training.restore_add_ons(state["add_ons"])
        watch.PROGRESS.resumed_from = self.start
        watch.PROGRESS.earlier_passes = state["backward_passes"]
        generators.restore(state["generators"])  # last, since a loader draws from them to find its place


def write_to_disk(path: Path) -> None:
    """Make a file survive the loss of the machine."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of `path` once it is whole."""
    partial = path.with_suffix(".partial")
    try:
        with partial.open("wb") as file:
            yield file
        write_to_disk(partial)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _read(path: Path) -> dict[str, Any]:
    try:
        content = io.BytesIO(path.read_bytes())  # in one piece, as zipfile and torch report a failed read as damage
    except FileNotFoundError as error:
        raise _Unusable("it is not there") from error
    try:
        with zipfile.ZipFile(content) as archive:
            is_whole = archive.testzip() is None  # torch itself ignores the checksums
    except MemoryError:
        raise
    except Exception as error:  # damage can raise anything
        raise _Unusable(f"it is damaged: {error}") from error
    if not is_whole:
        raise _Unusable("it is damaged")
    return _load(content)


def _as_of_rank(state: dict[str, Any], rank: int) -> dict[str, Any]:
    """The first rank's state, with the parts of another in their places."""
    own = _load(io.BytesIO(state["other_ranks"][rank - 1]))
    weights, optimizer = state["parts"][:2]
    weights.update(own.pop("buffers"))
    return {**state, **own, "parts": [weights, optimizer, *own["parts"]]}


def _load(content: io.BytesIO) -> dict[str, Any]:
    content.seek(0)
    if "weights_only" in inspect.signature(torch.load).parameters:
        return torch.load(content, map_location="cpu", weights_only=False)
    return torch.load(content, map_location="cpu")


def _shapes(weights: dict[str, Tensor]) -> dict[str, torch.Size]:
    return {name: tensor.shape for name, tensor in weights.items()}


def _size(file: Path) -> int:
    return file.stat().st_size if file.exists() else 0


def _note(text: str) -> None:
    print(f"hfpl: {text}", flush=True)
