"""Settings for which upstream has no flag. They arrive as JSON in HFPL_SETTINGS."""

import json
import os
from typing import Any


def setting(name: str, default: Any = None) -> Any:
    """The patches pass the paper's value as `default`, so a checkout also runs on its own."""
    return json.loads(os.environ.get("HFPL_SETTINGS", "{}")).get(name, default)


def override(config: Any) -> None:
    """Apply the setting "config": dotted paths into a nested configuration, where a number indexes a list."""
    for path, value in setting("config", {}).items():
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
        node = config
        for part in parents:
            node = node[part]
        was_tuple = last in node and isinstance(node[last], tuple)
        node[last] = tuple(value) if was_tuple else value
