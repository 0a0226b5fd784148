"""The runs' scores as LaTeX tables, with the mean and the standard deviation over the seeds."""

import re
import statistics
import unicodedata

from hfpl_patch.manifest.model import METRICS
from hfpl_patch.report.groups import KINDS, NAMES, STAGES, Group

ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
}
START = r"""% Compile this file on its own, or \input it into a paper. It needs no package.
\csname @ifundefined\endcsname{hfplend}{\let\hfplend\relax}{}
\expandafter\ifx\csname @nodocument\endcsname\relax\else
  \def\hfplend{\end{document}}
  \documentclass{article}\setlength{\oddsidemargin}{-1.5cm}\setlength{\textwidth}{19cm}\begin{document}
\fi
"""
ROWS = 36  # in one table, which must fit a page


def text(groups: list[Group]) -> str:
    parts = []
    for kind in KINDS:
        for step, stage in STAGES.items():
            rows = [
                [escaped(group.title), NAMES[losses], str(len(scores)), *(_mean(scores, key) for key in METRICS)]
                for group in groups
                for losses, variant in group.variants.items()
                if group.kind == kind and (scores := [entry.headline for entry in variant.scores(step)])
            ]
            parts += [_table(f"{kind}: {stage}", rows[start : start + ROWS]) for start in range(0, len(rows), ROWS)]
    return "\n".join([START, *(parts or ["No run has been scored yet.\n"]), "\\hfplend\n"])


def escaped(words: str) -> str:
    """pdflatex knows few letters beyond ASCII and the accented ones, and stops at any other."""
    safe = re.sub(r"[\\~^<>|&%$#_{}]", lambda match: ESCAPES.get(match[0], "\\" + match[0]), " ".join(words.split()))
    return "".join(letter if _is_known(letter) else f"(U+{ord(letter):04X})" for letter in safe)


def _is_known(letter: str) -> bool:
    is_accented = ord(letter) < 0x100 and letter.isalpha() and unicodedata.normalize("NFD", letter)[0].isascii()
    return " " <= letter <= "~" or is_accented


def _mean(scores: list[dict[str, float]], key: str) -> str:
    values = [entry[key] for entry in scores]
    spread = rf" \pm {statistics.stdev(values):.1f}" if len(values) > 1 else ""
    return f"${statistics.mean(values):.1f}{spread}$"


def _table(title: str, rows: list[list[str]]) -> str:
    head, *body = (" & ".join(row) + r" \\" for row in [["Pipeline", "Losses", "Seeds", *map(escaped, METRICS)], *rows])
    caption = rf"\multicolumn{{6}}{{l}}{{{title}}} \\"
    lines = [r"\noindent\begin{tabular}{p{7cm}lrrrr}", caption, r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", r"\par\bigskip", ""])
