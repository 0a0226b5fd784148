"""The user's own results: a row for each variant, with its gain over the baseline."""

import math
import statistics
from dataclasses import dataclass

from hfpl_patch.manifest.model import METRICS
from hfpl_patch.report.groups import NAMES, STAGES, Group, Variant
from hfpl_patch.report.tables import remarks

# The 97.5% quantiles of Student's t, from one degree of freedom on.
T_QUANTILES = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228)


@dataclass(frozen=True)
class Gain:
    mean: float
    margin: float | None  # half the width of its 95% confidence interval

    def __str__(self) -> str:
        return f"{self.mean:+.1f}" + ("" if self.margin is None else f" ± {self.margin:.1f}")


@dataclass(frozen=True)
class Row:
    losses: str
    seeds: int
    means: dict[str, float]  # by metric
    gains: dict[str, Gain]  # likewise; empty for the baseline, or without it
    paper: str
    note: str


def of(group: Group) -> dict[str, list[Row]]:
    """The rows of each stage that has any, by its title. The last stage comes first."""
    tables = {
        title: [
            _row(group, losses, step)
            for losses, variant in group.variants.items()
            if variant.scores(step) or (step == next(iter(STAGES)) and remarks(variant, step))
        ]
        for step, title in STAGES.items()
    }
    return {title: rows for title, rows in tables.items() if rows}


def _row(group: Group, losses: str, step: str) -> Row:
    variant, base = group.variants[losses], group.variants["none"]
    seeds = len(variant.scores(step))
    has_gain = losses != "none" and seeds and base.scores(step)
    figures = variant.published.of(step) if variant.published else ()
    return Row(
        losses=NAMES[losses],
        seeds=seeds,
        means={key: variant.mean(step, key) for key in METRICS if seeds},
        gains={key: gain(_by_seed(base, step, key), _by_seed(variant, step, key)) for key in METRICS if has_gain},
        paper=" / ".join(f"{figure:.1f}" for figure in figures if figure is not None),
        note="; ".join(remarks(variant, step)),
    )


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
