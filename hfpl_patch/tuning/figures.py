"""The study's two figures."""

import math
from pathlib import Path

from matplotlib.figure import Figure

from hfpl_patch.tuning.samples import Sample
from hfpl_patch.tuning.study import PAPER_MU, PAPER_SIGMA, Trial

COLOURS = {"J": "#0072B2", "F": "#D55E00", "J&F": "#222222"}
COLUMNS = 3  # of before-and-after pairs


def curves(before: Trial, by_mu: list[Trial], by_sigma: list[Trial], path: Path) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for axes, trials, name, other in (
        (left, by_mu, "mu", f"sigma = {PAPER_SIGMA:g}"),
        (right, by_sigma, "sigma", f"mu = {PAPER_MU:g}"),
    ):
        for key, colour in COLOURS.items():
            axes.plot(
                [getattr(t, name) for t in trials], [t.scores[key] for t in trials], "o-", color=colour, label=key
            )
            axes.axhline(before.scores[key], color=colour, linestyle=":", linewidth=1)
        axes.set_xlabel(f"{name}  ({other})")
        axes.spines[["top", "right"]].set_visible(False)
    left.set_ylabel("score (%)")
    figure.legend(*left.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle("Gaussian CAMs after optimising FSL (dotted: before)")
    figure.savefig(path, dpi=130)


def before_and_after(samples: list[Sample], before: Trial, after: Trial, path: Path) -> None:
    columns = min(COLUMNS, len(samples))
    rows = math.ceil(len(samples) / columns)
    figure = Figure(figsize=(max(4 * columns, 8), 2.1 * rows + 0.5), layout="constrained")
    for index, sample in enumerate(samples):
        for offset, (title, result) in enumerate((("before", before), ("after", after))):
            axes = figure.add_subplot(rows, 2 * columns, 2 * index + offset + 1)
            inside = result.masks[index][..., None] > 0
            axes.imshow(sample.photo / 255 * (0.25 + 0.75 * inside))
            axes.contour(sample.truth == sample.label, [0.5], colors="#F0E442", linewidths=0.8)
            axes.set_title(f"{sample.name} {title}", fontsize=9, parse_math=False)
            axes.set_axis_off()
    figure.suptitle(f"Predicted region (bright) and true outline (yellow), mu = {after.mu:g}, sigma = {after.sigma:g}")
    figure.savefig(path, dpi=100)
