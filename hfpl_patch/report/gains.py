"""The gain of some runs over others, paired by seed."""

import math
import statistics
from dataclasses import dataclass

from hfpl_patch.manifest.model import METRICS
from hfpl_patch.report.groups import Group, Variant

# The 97.5% quantiles of Student's t, from one degree of freedom on.
T_QUANTILES = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228)


@dataclass(frozen=True)
class Gain:
    mean: float
    margin: float | None  # half the width of its 95% confidence interval

    def __str__(self) -> str:
        return f"{self.mean:+.1f}" + ("" if self.margin is None else f" ± {self.margin:.1f}")


def gains_of(group: Group, losses: str, step: str) -> tuple[dict[str, Gain], str]:
    """By metric, and what they are over. Both are empty if there is nothing to compare with."""
    reference, variant = group.reference(losses), group.variants[losses]
    if reference is None or not variant.scores(step):
        return {}, ""
    other, theirs = reference
    base = other.variants[theirs]
    if not base.scores(step):
        return {}, ""
    gains = {key: gain(_by_seed(base, step, key), _by_seed(variant, step, key)) for key in METRICS}
    over = theirs if other is group else f"{other.title}, {theirs}"
    is_paired = _by_seed(base, step, "J").keys() & _by_seed(variant, step, "J").keys()
    return gains, over if is_paired else f"{over}, with other seeds"


def _by_seed(variant: Variant, step: str, key: str) -> dict[int, float]:
    return {seed: scores.headline[key] for seed, run in variant.runs.items() if (scores := run.scores_of(step))}


def gain(before: dict[int, float], after: dict[int, float]) -> Gain:
    """Pair the scores by seed, as two runs with one seed start alike. One pair gives no interval."""
    differences = [after[seed] - before[seed] for seed in before.keys() & after.keys()]
    if len(differences) == 1:
        return Gain(differences[0], margin=None)
    if not differences:
        return Gain(statistics.mean(after.values()) - statistics.mean(before.values()), margin=None)
    error = statistics.stdev(differences) / math.sqrt(len(differences))
    return Gain(statistics.mean(differences), margin=_t_quantile(len(differences) - 1) * error)


def _t_quantile(freedom: int) -> float:
    if freedom <= len(T_QUANTILES):
        return T_QUANTILES[freedom - 1]
    return 1.96 + 2.372 / freedom + 2.823 / freedom**2  # Fisher's expansion, good to 0.003 from here on
