"""Label Studio's exports: JSON with whole tasks, and JSON-MIN, CSV and TSV with a row for each annotation."""

import functools
import hashlib
import json
import re
from pathlib import Path
from typing import Any

from hfpl_patch.core.errors import UserError, some, unknown
from hfpl_patch.datasets.custom.formats import brush, entries, shapes
from hfpl_patch.datasets.custom.formats.coco_json import text_of
from hfpl_patch.datasets.custom.formats.entries import Entry, Parsed
from hfpl_patch.datasets.custom.formats.label_cells import names_of, structure_in
from hfpl_patch.datasets.custom.listing import Listing, split_of_path
from hfpl_patch.datasets.custom.source import Source, start_of
from hfpl_patch.readers import sheets
from hfpl_patch.readers.folders import PHOTO_SUFFIXES

Json = dict[str, Any]
BOOKKEEPING = ("id", "annotation_id", "annotator", "created_at", "updated_at", "lead_time", "agreement")
LABELS = re.compile(r"choices|taxonomy|\w*labels")
LABEL_HEADING = re.compile(r"(?i)choices?|labels?|class(es)?|tags?|categor(y|ies)")
PERCENT = 100


def detect(source: Source) -> list[Path]:
    found = [file for file in source.files(".json", ".csv", ".tsv") if _is_an_export(file)]
    if len(found) > 1:
        raise UserError(
            f"{source.root} has several exports: {some([f.name for f in found])}. Give --data the right one."
        )
    return found


def _is_an_export(file: Path) -> bool:
    start = start_of(file)
    if file.suffix.lower() != ".json":
        return all(word in start.partition(b"\n")[0] for word in (b"annotation_id", b"annotator"))
    has_tasks = b'"result"' in start and (b'"annotations"' in start or b'"completions"' in start)
    is_brush = b'"brushlabels"' in start or re.search(rb'"format": *"rle"', start) is not None  # which fills the start
    return start.startswith(b"[") and (has_tasks or is_brush or b'"annotation_id"' in start)


def listing_of(source: Source) -> Listing:
    files = detect(source) or source.files(".json", ".csv", ".tsv")
    title = "Label Studio's JSON" if files[0].suffix.lower() == ".json" else "Label Studio's table"
    return entries.listing_of(title, files, functools.partial(_parse, source), source)


def _parse(source: Source, file: Path) -> Parsed:
    if file.suffix.lower() == ".json":
        rows = json.loads(text_of(file), object_hook=_compact)
    else:
        headings, *body = sheets.read(file, source.photos)
        rows = [{key: _cell(row[column]) for column, key in enumerate(headings.cells)} for row in body]
    tasks = rows if all("data" in row for row in rows) else _as_tasks(rows, file, source)
    key = _photo_key([task["data"] for task in tasks], file, source)
    parsed, several = Parsed([]), []
    for task in tasks:
        name = str(task["data"][key])
        done = [one for one in task.get("annotations") or task.get("completions") or [] if not one.get("was_cancelled")]
        done.sort(key=lambda one: (bool(one.get("ground_truth")), str(one.get("updated_at", ""))))
        subset = split_of_path(next(iter(source.photos.matches(name)), ""))
        parsed.entries.append(
            _entry(name, subset, done[-1]["result"]) if done else Entry(name, subset, is_labelled=False)
        )
        several += [name] * (len(done) > 1)
    if several:
        parsed.notes.append(
            f"{len(several)} photos have several annotations, of which the ground truth or else the latest counts: "
            f"{some(several, 3)}."
        )
    return parsed


def _compact(value: Json) -> Json:
    """A brush stroke as bytes takes an eighth of the memory."""
    return value | {"rle": bytes(value["rle"])} if isinstance(value.get("rle"), list) else value


def _cell(text: str) -> object:
    structure = structure_in(text)
    return text if structure is None else structure


def _photo_key(rows: list[Json], file: Path, source: Source) -> str:
    def fit(key: str) -> tuple[int, int]:
        texts = [row[key] for row in rows[: sheets.PROBED] if isinstance(row.get(key), str)]
        named = [text for text in texts if text.partition("?")[0].lower().endswith(PHOTO_SUFFIXES) or "?d=" in text]
        return sum(text in source.photos for text in named), len(named)

    key = max(rows[0], key=fit) if rows else ""
    if not any(fit(key)):
        raise UserError(f"no task of {file} names a photo. Is it the export of a project with images?")
    return key


def _as_tasks(rows: list[Json], file: Path, source: Source) -> list[Json]:
    """A row does not say which of its fields are labels, and which were imported with the photo."""
    photo = _photo_key(rows, file, source)
    fields = [key for key in dict.fromkeys(key for row in rows for key in row) if key not in (photo, *BOOKKEEPING)]
    for asked in source.given.label_columns:
        if asked not in fields:
            raise UserError(f"--label-columns: {file} has an {unknown('column', asked, fields)}")
    chosen = [k for k in fields if LABEL_HEADING.fullmatch(k) or any(_is_a_result(row.get(k)) for row in rows)]
    chosen = list(source.given.label_columns) or chosen or fields
    if len(chosen) > 1 and chosen is fields:
        raise UserError(
            f"{file} has several fields that could be the labels: {some(fields)}. Export the project as JSON, or as "
            f"CSV and name them with --label-columns, such as --label-columns '{fields[-1]}'."
        )
    tasks: dict[str, Json] = {}
    for row in rows:
        values = [row.get(key) for key in chosen]
        results = [part for value in values for part in (value if isinstance(value, list) else [value]) if part]
        results = [_compact(one) if isinstance(one, dict) else {"choices": [one]} for one in results]
        task = tasks.setdefault(str(row[photo]), {"data": row, "annotations": []})
        if results or row.get("annotation_id"):
            task["annotations"].append(
                {"updated_at": row.get("updated_at"), "result": [r | {"value": r} for r in results]}
            )
    return list(tasks.values())


def _is_a_result(value: object) -> bool:
    parts = value if isinstance(value, list) else [value]
    return any(isinstance(part, dict) and any(map(LABELS.fullmatch, part)) for part in parts)


def _entry(name: str, subset: str, results: list[Json]) -> Entry:
    """A shape and its label may be two results with one id. Choices that belong to a shape describe it further."""
    entry, regions = Entry(name, subset), dict[object, Json]()
    for number, result in enumerate(results):
        is_a_shape = "original_width" in result
        region = regions.setdefault(result.get("id", number) if is_a_shape else number, {})
        region |= result.get("value", {})
        if is_a_shape:
            entry.size = (int(result["original_height"]), int(result["original_width"]))
    for region in regions.values():
        is_drawn = any(key in region for key in ("rle", "points", "x", "vertices"))
        keys = [key for key in region if LABELS.fullmatch(key) and (key.endswith("labels") or not is_drawn)]
        labels = names_of({key: region[key] for key in keys}) if keys else names_of(region.get("choices"))
        if is_drawn and not labels:
            raise UserError(f"a shape of {name} has no label. Give it one in Label Studio, or delete it.")
        if not is_drawn:
            entry.tags.update(labels)
        elif len(labels) == 1 and (shape := _shape(labels[0], region, entry)):
            entry.shapes.append(shape)
        else:
            entry.boxed.update(labels)
    return entry


def _shape(label: str, region: Json, entry: Entry) -> shapes.Shape | None:
    if "rle" in region:
        return shapes.Shape(
            label, hashlib.sha256(region["rle"]).hexdigest(), functools.partial(brush.inside, region["rle"])
        )
    if len(region.get("points", ())) > 2:
        return shapes.polygon(label, region["points"], unit=PERCENT)
    if "radiusX" in region and entry.size:
        x, y = entry.size[1] / PERCENT, entry.size[0] / PERCENT
        centre, radii = (region["x"] * x, region["y"] * y), (region["radiusX"] * x, region["radiusY"] * y)
        return shapes.ellipse(label, centre, radii, region.get("rotation", 0))
    return None
