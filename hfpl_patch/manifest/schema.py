"""The manifest's JSON Schema, for editors and other validators."""

import json

from hfpl_patch.manifest.model import Manifest


def text() -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **Manifest.model_json_schema()}
    return json.dumps({**schema, "title": "hfpl-patch manifest"}, indent=2) + "\n"
