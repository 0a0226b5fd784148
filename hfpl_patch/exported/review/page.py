"""review.html: one file with its style, its script and all figures, since a browser lets a local page load no data."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from hfpl_patch.exported.review.items import PICTURES, Item
from hfpl_patch.pictures.drawing import LAYER_COLOURS

UNTRAINED = "came from a smoke run or a trial, whose networks are untrained, and mean nothing."


def content(items: Sequence[Item], class_names: Sequence[str], title: str) -> bytes:
    untrained = sum(item.smoke for item in items)
    models = sorted({item.model for item in items if item.model})
    warnings = [f"{untrained:,} of these masks {UNTRAINED}"] if untrained else []
    warnings += [f"These masks come from {len(models)} different models."] if len(models) > 1 else []
    data = {
        "title": title,
        "warning": " ".join(warnings),
        "models": models,
        "pictures": PICTURES,
        "classes": class_names,
        "colours": [f"#{colour.tobytes().hex()}" for colour in LAYER_COLOURS[: len(class_names)]],
        "hasBackground": any(item.has_background for item in items),
        "photos": [_photo(item, models) for item in items],
    }
    here = Path(__file__).parent
    parts = {
        "style": (here / "page.css").read_text("utf-8"),
        "script": (here / "page.js").read_text("utf-8"),
        "data": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),  # so that no name ends the element
    }
    return re.sub(r"{{ (\w+) }}", lambda found: parts[found[1]], (here / "page.html").read_text("utf-8")).encode()


def _photo(item: Item, models: list[str]) -> dict[str, object]:
    return item.model_dump(include={"name", "mask", "overlay", "width", "height"}) | {
        "key": item.key,
        "model": models.index(item.model) if item.model else None,
        "corrected": item.is_corrected,
        "areas": [(label, float(f"{share:.6g}")) for label, share in item.areas.items()],
        "doubt": None if item.doubt is None else round(item.doubt, 4),
    }
