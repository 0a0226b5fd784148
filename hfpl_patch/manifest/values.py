"""Reads the value of a setting from text."""

import math

from ..errors import UserError, unknown
from .model import Setting, Value


def parse(key: str, text: str, setting: Setting) -> Value:
    """Read `text` as the type of the default."""
    default = setting.value
    if isinstance(default, str):
        if setting.choices and text not in setting.choices:
            raise UserError(f"--set {key}: " + unknown("value", text, setting.choices))
        return text
    if isinstance(default, bool):
        if text.lower() not in ("true", "false"):
            raise UserError(f"--set {key} takes true or false; got '{text}'.")
        return text.lower() == "true"
    kind = type(default[0] if isinstance(default, list) else default)
    try:
        numbers = [kind(part) for part in (text.strip("[]").split(",") if isinstance(default, list) else [text])]
    except ValueError:
        expected = "a whole number" if kind is int else "a number"
        many = ", or several with commas" if isinstance(default, list) else ""
        raise UserError(f"--set {key} takes {expected}{many}; got '{text}'.") from None
    low = -math.inf if setting.min is None else setting.min
    high = math.inf if setting.max is None else setting.max
    if not all(math.isfinite(number) and low <= number <= high for number in numbers):
        raise UserError(f"--set {key} must lie between {low:g} and {high:g}; got '{text}'.")
    return numbers if isinstance(default, list) else numbers[0]
