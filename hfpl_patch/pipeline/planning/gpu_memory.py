"""How much GPU memory a step needs, from the manifest's measurements. benchmarks/README.md has the method."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hfpl_patch.manifest.model import Step, Value
from hfpl_patch.manifest.placeholders import fill

MARGIN = 1.15  # for fragmentation and the convolutions' workspaces
UNSHARED = 0.2  # of the activations: the first GPU computes the loss of the whole batch (0.15 was measured for PMM)
CONTEXT_GIB = 1.0  # CUDA's own


@dataclass(frozen=True)
class MemoryNeed:
    """The tensors of one step at its run's settings, in GiB."""

    fixed: float
    growing: float  # for the whole batch
    recomputed: float | None  # what recomputation leaves of `growing`
    batch: int

    def on(self, gpus: int, *, recomputing: bool) -> float:
        """The memory that the fullest of so many GPUs must have."""
        growing = self.recomputed if recomputing and self.recomputed is not None else self.growing
        share = math.ceil(self.batch / max(gpus, 1)) / self.batch
        unshared = min(UNSHARED * self.growing, growing)
        return round(MARGIN * (self.fixed + unshared + (growing - unshared) * share) + CONTEXT_GIB, 1)

    def least(self, gpus: int) -> float:
        return self.on(gpus, recomputing=True)


def need_of(spec: Step, values: Mapping[str, Value], defaults: Mapping[str, Value]) -> MemoryNeed | None:
    """Scale the step's figures from the default settings to `values`. None if it has no figures."""
    measured = spec.gpu_memory
    if measured is None:
        return None
    batch = _batch(spec, values)
    scale = batch / _batch(spec, defaults)
    if measured.crop:
        scale *= _area(values[measured.crop]) / _area(defaults[measured.crop])
    return MemoryNeed(
        fixed=measured.fixed_gib,
        growing=(measured.gib - measured.fixed_gib) * scale,
        recomputed=(measured.recomputed_gib - measured.fixed_gib) * scale if measured.recomputed_gib else None,
        batch=batch,
    )


def _batch(spec: Step, values: Mapping[str, Value]) -> int:
    return max(int(fill(spec.batch, lambda key, _: values[key])), 1) if spec.batch else 1


def _area(crop: Value) -> float:
    return math.prod(crop) if isinstance(crop, list) else float(crop) ** 2
