"""The report's pictures, as PNG bytes. Each is None where the runs do not allow it."""

import io
import math
import statistics
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hfpl_patch.manifest.placeholders import as_text
from hfpl_patch.pipeline.records.facts import LossEntry, Run
from hfpl_patch.report.gallery import gallery as gallery  # its released place
from hfpl_patch.report.groups import NAMES, Group

COLOURS = {"none": "#555555", "isl": "#0072B2", "fsl": "#D55E00", "both": "#009E73"}
FEW_POINTS = 50  # below so many, a curve shows each
SWEEP = 2  # values


def _png(figure: Figure) -> bytes:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def _scored(group: Group, step: str | None) -> list[str]:
    return [losses for losses, variant in group.variants.items() if step and variant.scores(step)]


def j_against_f(groups: list[Group]) -> bytes | None:
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes, points_of = figure.subplots(), {}
    for group in groups:
        step = group.last_score()
        if step is None or (group.changes and "none" not in _scored(group, step)):  # an ablation would only crowd it
            continue
        points = {
            k: (group.variants[k].mean(step, "J"), group.variants[k].mean(step, "F")) for k in _scored(group, step)
        }
        for losses, point in points.items():
            points_of[losses] = axes.scatter(*point, color=COLOURS[losses], zorder=3)
            if losses != "none" and "none" in points:
                style = {"arrowstyle": "->", "color": COLOURS[losses], "shrinkA": 4, "shrinkB": 4}
                axes.annotate("", point, points["none"], arrowprops=style)
        label, first = f"{group.title} ({step.removeprefix('score-')})", next(iter(points.values()))
        axes.annotate(label, first, (8, -10), textcoords="offset points", fontsize=8, parse_math=False)
    if not points_of:
        return None
    axes.margins(0.25)
    axes.set(xlabel="Region similarity J (%)", ylabel="Contour quality F (%)")
    figure.legend(points_of.values(), [NAMES[k] for k in points_of], loc="outside right center", frameon=False)
    return _png(figure)


def sweeps(groups: list[Group]) -> Iterator[tuple[str, bytes]]:
    """Plot, with a caption, J&F against each setting that was run at several values, all else being equal."""
    for key in sorted({key for group in groups for key in group.changes}):
        series: list[list[Group]] = []
        for group in (group for group in groups if group.last_score() and key in group.runs[0].settings):
            members = next((members for members in series if _differ_only_in(key, members[0], group)), None)
            if members is None:
                series.append([group])
            else:
                members.append(group)
        for members in series:
            step = members[0].last_score()
            if any(sum(losses in _scored(group, step) for group in members) >= SWEEP for losses in NAMES):
                yield _sweep(key, members)


def _differ_only_in(key: str, first: Group, second: Group) -> bool:
    rest = [{name: value for name, value in group.changes.items() if name != key} for group in (first, second)]
    is_alike = (first.family, first.last_score(), rest[0]) == (second.family, second.last_score(), rest[1])
    kinds = ("data", "weights", "code")
    return is_alike and first.changes != second.changes and not first.differs_in(second.facts, kinds)


def _sweep(key: str, groups: list[Group]) -> tuple[str, bytes]:
    step = groups[0].last_score() or ""
    points: dict[str, list[tuple[Any, float, float]]] = {}
    for group in groups:
        for losses in _scored(group, step):
            values = [scores.JF for scores in group.variants[losses].scores(step)]
            setting = next(iter(group.variants[losses].runs.values())).settings[key].value
            place = setting if type(setting) in (int, float) else as_text(setting).replace("$", r"\$")
            spread = statistics.stdev(values) if len(values) > 1 else 0
            points.setdefault(losses, []).append((place, statistics.mean(values), spread))
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for losses, own in points.items():
        x, y, spread_of = zip(*sorted(own), strict=True)
        if len(own) == 1:
            axes.axhline(y[0], color=COLOURS[losses], linestyle="--", linewidth=1, label=NAMES[losses])
        else:
            axes.errorbar(x, y, spread_of, fmt="o-", color=COLOURS[losses], capsize=3, label=NAMES[losses])
    axes.set_xlabel(key, parse_math=False)
    axes.set(ylabel=f"J&F of {step.removeprefix('score-')} (%)")
    figure.legend(loc="outside right center", frameon=False)
    title = ", ".join(part for part in groups[0].title.split(", ") if not part.startswith(f"{key}="))
    caption = f"{title}, with {key} varied: mean and standard deviation. Dashed: run at one value only."
    return caption, _png(figure)


def class_gains(group: Group) -> bytes | None:
    step = group.last_score()
    scored = _scored(group, step)
    if step is None or "none" not in scored or len(scored) < 2:
        return None
    values = {k: np.array([s.J_per_class for s in group.variants[k].scores(step)], float).mean(0) for k in scored}
    base = values.pop("none")
    classes = np.flatnonzero(np.isfinite(base))
    figure = Figure(figsize=(9, 3.2))
    figure.subplots_adjust(left=0.08, right=0.86, bottom=0.25, top=0.96)  # a layout engine would draw it twice
    axes, width = figure.subplots(), 0.8 / len(values)
    for index, (losses, mean) in enumerate(values.items()):
        places = np.arange(len(classes)) + (index + 0.5) * width - 0.4
        axes.bar(places, (mean - base)[classes], width, color=COLOURS[losses], label=NAMES[losses])
    run = next(iter(group.variants["none"].runs.values()))
    names = run.names_of_classes
    labels = [names[index] for index in classes]
    axes.set_xticks(range(len(classes)), labels, rotation=45, ha="right", fontsize=8, parse_math=False)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set_ylabel("Gain in J over the baseline")
    figure.legend(loc="center right", frameon=False)
    return _png(figure)


def loss_curves(group: Group) -> bytes | None:
    """Plot the first step that has the losses; one line per seed."""
    logs = {
        losses: list(filter(None, map(_first_log, variant.runs.values()))) for losses, variant in group.variants.items()
    }
    if not any(logs.values()):
        return None
    figure = Figure(figsize=(9, 2.8))
    figure.subplots_adjust(left=0.07, right=0.86, bottom=0.18, top=0.89, wspace=0.35)
    lines = {}
    for axes, key in zip(figure.subplots(1, 3), ("classification", "isl", "fsl"), strict=True):
        for losses, own in logs.items():
            if own and (key == "classification" or losses in (key, "both")):
                # One line for all seeds, broken between them, is much quicker to draw.
                points = [p for log in own for p in (*((e.step, getattr(e, key)) for e in log), (math.nan, math.nan))]
                style = ".-" if len(own[0]) < FEW_POINTS else "-"
                (lines[losses],) = axes.plot(
                    *np.array(points).T, style, color=COLOURS[losses], linewidth=1, markersize=3
                )
        axes.locator_params(nbins=3)
        axes.set_title(NAMES.get(key, "Classification loss"), y=1)
        axes.set_xlabel("step")
    figure.legend(lines.values(), [NAMES[k] for k in lines], loc="center right", frameon=False)
    return _png(figure)


def _first_log(run: Run) -> list[LossEntry]:
    return next((step.losses for step in run.steps if step.losses), [])
