"""A data loader's position, for trainings that are saved in the middle of a pass over the data."""

from __future__ import annotations

from typing import Any, Iterator

from torch.utils.data import DataLoader

from . import generators


class ResumableLoader:
    """Gives the batches of `loader`, one pass at a time, and is a part for `Resume`.

    The workers' generators cannot be read. So to find its place again, it begins the pass with the random state
    and the sampler's epoch that the pass had, and discards the batches that were used.
    """

    def __init__(self, loader: DataLoader) -> None:
        self.loader = loader
        self.sampler = loader.sampler
        self.batches: Iterator[Any] = iter(())
        self.passes = 0  # that have begun
        self.taken = 0  # batches of this pass
        self.random_at_start: dict[str, Any] = {}
        self.random_at_first_batch: dict[str, Any] = {}  # without workers, the order is drawn only then

    def __len__(self) -> int:
        return len(self.loader)

    def __iter__(self) -> ResumableLoader:
        self.random_at_start = self._capture()
        self.batches = iter(self.loader)
        self.passes += 1
        self.taken = 0
        return self

    def __next__(self) -> Any:
        if self.taken == 0:
            self.random_at_first_batch = self._capture()
        batch = next(self.batches)
        self.taken += 1
        return batch

    def state_dict(self) -> dict[str, Any]:
        names = ("passes", "taken", "random_at_start", "random_at_first_batch")
        return {**{name: getattr(self, name) for name in names}, "epochs": self._epochs()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Go to the saved position. This leaves the global generators in no useful state."""
        self._restore(state["random_at_start"])
        iter(self)
        self.passes = state["passes"]
        if state["taken"] > 0:
            self._restore(state["random_at_first_batch"])
        for _ in range(state["taken"]):
            next(self)
        self._set_epochs(state.get("epochs", []))

    def _capture(self) -> dict[str, Any]:
        """All that decides the order of a pass."""
        return {**generators.capture(), "epochs": self._epochs()}

    def _restore(self, captured: dict[str, Any]) -> None:
        generators.restore(captured)
        self._set_epochs(captured.get("epochs", []))  # release 0.2 saved none

    def _samplers(self) -> list[Any]:
        """Those that shuffle by an epoch which the script sets, as DistributedSampler does."""
        batches = getattr(self.loader, "batch_sampler", None)
        candidates = (self.sampler, batches, getattr(batches, "sampler", None))
        return [sampler for sampler in candidates if hasattr(sampler, "set_epoch") and hasattr(sampler, "epoch")]

    def _epochs(self) -> list[int]:
        return [int(sampler.epoch) for sampler in self._samplers()]

    def _set_epochs(self, epochs: list[int]) -> None:
        for sampler, epoch in zip(self._samplers(), epochs):
            sampler.set_epoch(epoch)
