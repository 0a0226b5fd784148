"""The tables, and their text formats. Whatever a user typed stays text in each."""

import csv
import io
import re
import statistics
from dataclasses import dataclass

from hfpl_patch.manifest.model import METRICS
from hfpl_patch.pipeline.records.run_records import origin
from hfpl_patch.report.gains import Gain, gains_of
from hfpl_patch.report.groups import KINDS, Group, Variant
from hfpl_patch.report.latex import ESCAPES, escaped

STAGES = {"CAMs": "score-cams", "Final segmentation": "score-final"}
HEADER = ("Pipeline", "Losses", "Score", "n", "Mean", "Std", "Max", "Paper", "Difference", "Note", "Gain", "Over")
NOT_RUN = "not run"
LATEX = ESCAPES


@dataclass(frozen=True)
class Table:
    kind: str
    stage: str
    rows: list[list[str]]

    def split(self) -> tuple["Table", "Table"]:
        """The rows that were run, and the paper's that were not."""
        note = HEADER.index("Note")
        run, rest = ([row for row in self.rows if (row[note] != NOT_RUN) == is_run] for is_run in (True, False))
        return Table(self.kind, self.stage, run), Table(self.kind, self.stage, rest)


def build(groups: list[Group]) -> list[Table]:
    tables = []
    for kind in KINDS:
        for stage, step in STAGES.items():
            rows = [
                [group.title, losses, *row]
                for group in groups
                for losses, variant in group.variants.items()
                if group.kind == kind
                for row in _rows(variant, step, *gains_of(group, losses, step))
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
    environments = [origin(run)[1] for run in variant.runs.values()]
    if any(other != environments[0] for other in environments):
        found.append("the runs differ in their environment")
    return found


def _rows(variant: Variant, step: str, gains: dict[str, Gain], over: str) -> list[list[str]]:
    figures = variant.published.of(step) if variant.published else (None,) * 3
    short, scores = remarks(variant, step), variant.scores(step)
    if not scores:
        if step == "score-final" and not short and any(run.lacked_masks for run in variant.runs.values()):
            short = ["finished, but not scored for lack of masks"]
        if not short and figures[0] is None:
            return []
        return [["J", "0", "", "", "", _text(figures[0], 1), "", "; ".join(short) or NOT_RUN, "", ""]]
    rows = []
    for key, figure in zip(METRICS, figures, strict=True):
        values = [entry.headline[key] for entry in scores]
        mean, spread = statistics.mean(values), statistics.stdev(values) if len(values) > 1 else None
        gap = "" if figure is None else f"{mean - figure:+.2f}"
        note = "; ".join(short) if key == "J" else ""
        numbers = [str(len(values)), _text(mean), _text(spread), _text(max(values)), _text(figure, 1), gap]
        rows.append([key, *numbers, note, str(gains.get(key, "")), over])
    return rows


def _text(value: float | None, digits: int = 2) -> str:
    return "" if value is None else f"{value:.{digits}f}"


def markdown(tables: list[Table]) -> str:
    def line(cells: tuple[str, ...] | list[str]) -> str:
        return "| " + " | ".join(re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(c.split())) for c in cells) + " |\n"

    rule = "|---" * len(HEADER) + "|\n"
    own, absent = (
        "\n".join(f"## {t.kind}: {t.stage}\n\n{line(HEADER)}{rule}{''.join(map(line, t.rows))}" for t in part if t.rows)
        for part in ([table.split()[0] for table in tables], [table.split()[1] for table in tables])
    )
    return own + (
        f"\n<details><summary>The paper's rows that were not run</summary>\n\n{absent}\n</details>\n" if absent else ""
    )


def comma_separated(tables: list[Table]) -> str:
    def cell(text: str) -> str:
        is_formula = text.startswith(("=", "+", "-", "@")) and not re.fullmatch(r"[+-][\d.]+( ± [\d.]+)?", text)
        return f"'{text}" if is_formula else text

    buffer = io.StringIO()
    rows = [[t.kind, t.stage, *map(cell, row)] for t in tables for row in t.rows]
    csv.writer(buffer).writerows([["Kind", "Stage", *HEADER], *rows])
    return buffer.getvalue()


def latex(tables: list[Table]) -> str:
    """All columns, as bare tabulars. The report's own file is written by `latex.text`."""

    def line(cells: tuple[str, ...] | list[str]) -> str:
        return " & ".join(escaped(cell).replace("(U+00B1)", r"$\pm$") for cell in cells) + " \\\\\n"

    return "\n".join(
        f"% {t.kind}: {t.stage}\n\\begin{{tabular}}{{lllrrrrrrlrl}}\n\\hline\n{line(HEADER)}\\hline\n"
        f"{''.join(map(line, t.rows))}\\hline\n\\end{{tabular}}\n"
        for t in tables
    )
