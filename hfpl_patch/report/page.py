"""Writes the report: one self-contained page, and the tables in three text formats."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from hfpl_patch.core.files import refuse_to_overwrite, write_atomic
from hfpl_patch.report import comparison, facts, figures, gallery, latex, tables
from hfpl_patch.report.groups import KINDS, Group


def write(groups: list[Group], folder: Path) -> Path:
    built = tables.build(groups)
    sections = []
    for kind in KINDS:
        if members := [group for group in groups if group.kind == kind and group.runs]:
            plots = {"plot": figures.j_against_f(members), "sweeps": list(figures.sweeps(members))}
            sections.append({"kind": kind, "groups": list(map(_details, members)), **plots})
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["inline"] = _inline
    texts = {
        "index.html": environment.get_template("page.html").render(
            sections=sections, tables=[table.split() for table in built], header=tables.HEADER
        ),
        "tables.md": tables.markdown(built),
        "tables.csv": tables.comma_separated(built),
        "tables.tex": latex.text(groups),
    }
    refuse_to_overwrite(folder, texts, signed="index.html", sign=b"<title>hfpl-patch report</title>")
    for name, text in texts.items():
        write_atomic(folder / name, text.encode())
    return folder / "index.html"


def _details(group: Group) -> dict[str, Any]:
    return {
        "title": group.title,
        "facts": facts.of(group),
        "unfinished": facts.unfinished(group),
        "lacks_masks": not any(
            step.name.startswith("score") and step.scores for run in group.runs for step in run.steps
        )
        and any(run.is_finished for run in group.runs),
        "photos_shown": gallery.which_photos(group),
        "stages": comparison.of(group),
        "is_on_training_photos": any(run.custom and not run.custom.held_out for run in group.runs),
        "gallery": gallery.gallery(group),
        "heat_maps": gallery.heat_maps(group),
        "extremes": gallery.extremes(group),
        "gains": figures.class_gains(group),
        "curves": figures.loss_curves(group),
    }


def _inline(content: bytes) -> str:
    kind = "png" if content.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
