"""The layouts that a custom dataset can have. A new one is a module in `custom/formats` and a row here."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

# Where the labels stand: in files that speak for a whole folder, in a file for each photo, or in nothing but the
# arrangement of the photos and their masks.
Scope = Literal["folder", "photo", "arrangement"]


@dataclass(frozen=True)
class Layout:
    name: str  # for --layout
    detect: Callable[[Any], object]  # from a `Source`: whether it has this layout
    read: Callable[[Any], Any]  # from a `Source` to a `Listing`
    scope: Scope = "folder"
    suffixes: tuple[str, ...] = ()  # of a file of labels that --data may name


def _row(name: str, module: str, scope: Scope = "folder", suffixes: tuple[str, ...] = ()) -> Layout:
    """The module is imported on first use, so that `--help` can list the names without loading numpy."""

    def late(function: str) -> Callable[[Any], Any]:
        return lambda source: getattr(importlib.import_module(f"{__package__}.custom.formats.{module}"), function)(
            source
        )

    return Layout(name, late("detect"), late("listing_of"), scope, suffixes)


TABLES = (".csv", ".tsv", ".xlsx", ".txt")
# Within a scope, the first that is detected is read. A file that none detects goes to the last with its suffix.
TABLE = {
    layout.name: layout
    for layout in (
        _row("nnunet", "nnunet", suffixes=(".json",)),
        _row("label-studio", "label_studio", suffixes=(".json", ".csv", ".tsv")),
        _row("huggingface", "hugging_face", suffixes=(".jsonl", ".csv")),
        _row("rle", "run_lengths", suffixes=(".csv",)),
        _row("table", "label_table", suffixes=TABLES),
        _row("voc", "voc_layout"),
        _row("cvat", "cvat_xml", suffixes=(".xml",)),
        _row("datumaro", "datumaro", suffixes=(".json",)),
        _row("createml", "createml", suffixes=(".json",)),
        _row("coco", "coco_json", suffixes=(".json",)),
        _row("names", "flagged_names"),
        _row("yolo", "yolo", "photo", suffixes=(".yaml", ".yml")),
        _row("xml", "sidecars", "photo"),
        _row("labelme", "sidecars", "photo"),
        _row("dota", "sidecars", "photo"),
        _row("folders", "class_folders", "arrangement"),
        _row("masks", "masks_alone", "arrangement"),
    )
}
