"""Settings for which upstream has no flag. They arrive as JSON in HFPL_SETTINGS."""

import json
import os
from typing import Any


def setting(name: str, default: Any = None) -> Any:
    """The patches pass the paper's value as `default`, so a checkout also runs on its own."""
    return json.loads(os.environ.get("HFPL_SETTINGS", "{}")).get(name, default)
