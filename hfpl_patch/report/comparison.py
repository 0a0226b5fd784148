"""The user's own results: a row for each variant, with its gain over the baseline."""

from dataclasses import dataclass

from hfpl_patch.manifest.model import METRICS
from hfpl_patch.report.gains import T_QUANTILES as T_QUANTILES
from hfpl_patch.report.gains import Gain as Gain
from hfpl_patch.report.gains import gain as gain
from hfpl_patch.report.gains import gains_of
from hfpl_patch.report.groups import NAMES, STAGES, Group
from hfpl_patch.report.tables import remarks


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
    variant = group.variants[losses]
    seeds = len(variant.scores(step))
    figures = variant.published.of(step) if variant.published else ()
    gains, over = gains_of(group, losses, step)
    return Row(
        losses=NAMES[losses] if losses != "none" or not group.runs[0].extends else "neither loss",
        seeds=seeds,
        means={key: variant.mean(step, key) for key in METRICS if seeds},
        gains=gains,
        paper=" / ".join(f"{figure:.1f}" for figure in figures if figure is not None),
        note="; ".join([*([f"gain over {over}"] if over not in ("", "none") else []), *remarks(variant, step)]),
    )
