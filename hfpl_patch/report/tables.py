"""The tables, and their text formats. Whatever a user typed stays text in each."""

import csv
import io
import re
import statistics
from dataclasses import dataclass

from hfpl_patch.manifest.model import METRICS
from hfpl_patch.pipeline.records.run_records import origin
from hfpl_patch.report.groups import KINDS, Group, Variant

STAGES = {"CAMs": "score-cams", "Final segmentation": "score-final"}
HEADER = ("Pipeline", "Losses", "Score", "n", "Mean", "Std", "Max", "Paper", "Difference", "Note")
LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
}


@dataclass(frozen=True)
class Table:
    kind: str
    stage: str
    rows: list[list[str]]


def build(groups: list[Group]) -> list[Table]:
    tables = []
    for kind in KINDS:
        for stage, step in STAGES.items():
            rows = [
                [group.title, losses, *row]
                for group in groups
                for losses, variant in group.variants.items()
                if group.kind == kind
                for row in _rows(variant, step)
            ]
            if rows:
                tables.append(Table(kind, stage, rows))
    return tables


def remarks(variant: Variant, step: str) -> list[str]:
    """What a reader of the variant's mean should know."""
    found = [
        f"seed {seed}: {variant.states[seed]}"
        for seed, run in sorted(variant.runs.items())
        if any(entry.name == step and not entry.is_finished for entry in run.steps)
    ]
    origins = [origin(run) for run in variant.runs.values()]
    if any(other != origins[0] for other in origins):
        found.append("the runs differ in code or environment")
    return found


def _rows(variant: Variant, step: str) -> list[list[str]]:
    figures = variant.published.of(step) if variant.published else (None,) * 3
    short, scores = remarks(variant, step), variant.scores(step)
    if not scores:
        if not short and figures[0] is None:
            return []
        return [["J", "0", "", "", "", _text(figures[0], 1), "", "; ".join(short) or "not run"]]
    rows = []
    for key, figure in zip(METRICS, figures, strict=True):
        values = [entry.headline[key] for entry in scores]
        mean, spread = statistics.mean(values), statistics.stdev(values) if len(values) > 1 else None
        gap = "" if figure is None else f"{mean - figure:+.2f}"
        note = "; ".join(short) if key == "J" else ""
        rows.append(
            [key, str(len(values)), _text(mean), _text(spread), _text(max(values)), _text(figure, 1), gap, note]
        )
    return rows


def _text(value: float | None, digits: int = 2) -> str:
    return "" if value is None else f"{value:.{digits}f}"


def markdown(tables: list[Table]) -> str:
    def line(cells: tuple[str, ...] | list[str]) -> str:
        return "| " + " | ".join(re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(c.split())) for c in cells) + " |\n"

    rule = "|---" * len(HEADER) + "|\n"
    return "\n".join(f"## {t.kind}: {t.stage}\n\n{line(HEADER)}{rule}{''.join(map(line, t.rows))}" for t in tables)


def comma_separated(tables: list[Table]) -> str:
    def cell(text: str) -> str:
        is_formula = text.startswith(("=", "+", "-", "@")) and not re.fullmatch(r"[+-][\d.]+", text)
        return f"'{text}" if is_formula else text

    buffer = io.StringIO()
    rows = [[t.kind, t.stage, *map(cell, row)] for t in tables for row in t.rows]
    csv.writer(buffer).writerows([["Kind", "Stage", *HEADER], *rows])
    return buffer.getvalue()


def latex(tables: list[Table]) -> str:
    def line(cells: tuple[str, ...] | list[str]) -> str:
        escaped = (
            re.sub(r"[\\~^<>|&%$#_{}]", lambda m: LATEX.get(m[0], "\\" + m[0]), " ".join(c.split())) for c in cells
        )
        return " & ".join(escaped) + " \\\\\n"

    return "\n".join(
        f"% {t.kind}: {t.stage}\n\\begin{{tabular}}{{lllrrrrrrl}}\n\\hline\n{line(HEADER)}\\hline\n"
        f"{''.join(map(line, t.rows))}\\hline\n\\end{{tabular}}\n"
        for t in tables
    )
