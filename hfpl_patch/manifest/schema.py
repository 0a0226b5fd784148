"""The manifest's JSON Schema, for editors and other validators."""

import json
import re
from typing import Any

from hfpl_patch.manifest.model import Manifest


def schema() -> dict[str, Any]:
    found = {"$schema": "https://json-schema.org/draft/2020-12/schema", **Manifest.model_json_schema()}
    for entry in (found, *found["$defs"].values()):
        entry["description"], _, attributes = entry.get("description", "").partition("\n\nAttributes:")
        for key, meaning in re.findall(r"\n    (\w+): (.*(?:\n {8}.*)*)", attributes):
            entry["properties"][key]["description"] = " ".join(meaning.split())
    return {**found, "title": "hfpl-patch manifest"}


def text() -> str:
    return json.dumps(schema(), indent=2) + "\n"
