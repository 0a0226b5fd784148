"""photos.csv: a row for each photo."""

import csv
import io
import re
from collections.abc import Sequence

from hfpl_patch.exported.review.items import Item, file_of
from hfpl_patch.readers.folders import as_text

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
# What a spreadsheet would take for a formula, an error, a truth value, a number, a time or a date.
_NO_TEXT = re.compile(
    rf"""(?isx) \s*[=+\-@'].* | \#[a-z/0]+[!?]? | \s*(true|false)\s*
    | (?=.*\d) ([\d\s.,:/%()$€£¥+\-] | (?<=\d)[et](?=[\d+\-]) | [ap]m | {_MONTH})+"""
)
# Where the decimal mark is a comma, a spreadsheet cuts the line at each semicolon.
_INNER_FORMULA = re.compile(r"""(?<=[;\t\r\n])(?=[\s"]*[=+\-@])""")


def content(items: Sequence[Item], class_names: Sequence[str]) -> bytes:
    """With a byte-order mark, without which Excel does not expect UTF-8."""
    buffer, labels = io.StringIO(), range(1, len(class_names))
    writer = csv.writer(buffer)
    of_classes = [as_cell(f"area of {class_names[label]}") for label in labels]
    writer.writerow(["photo", "mask", "width", "height", "classes", "doubt", "area", *of_classes, "model", "corrected"])
    for item in items:
        areas = item.areas
        writer.writerow(
            [
                as_cell(item.name),
                as_cell(as_text(file_of(item.mask))),
                item.width,
                item.height,
                as_cell("; ".join(class_names[label] for label in areas)),
                "" if item.doubt is None else f"{item.doubt:.4f}",
                f"{sum(areas.values()):.6g}",
                *(f"{areas.get(label, 0):.6g}" for label in labels),
                as_cell(item.model or ""),
                "yes" if item.is_corrected else "",
            ]
        )
    return buffer.getvalue().encode("utf-8-sig")


def as_cell(text: str) -> str:
    """An apostrophe keeps it text."""
    return ("'" if _NO_TEXT.fullmatch(text) else "") + _INNER_FORMULA.sub("'", text)
