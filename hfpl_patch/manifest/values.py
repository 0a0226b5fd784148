"""Reads the value of a setting from text."""

import math

from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.manifest.model import Setting, Value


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


def mistakes(setting: Setting) -> list[str]:
    """Check a setting's values against each other, and against the bounds and the choices that it states."""
    values = [("its smoke value", setting.smoke), *(("the value of a case", case.value) for case in setting.cases)]
    found = [
        f"{name} is {_sort_of(value)} ({value!r}), but the value is {_sort_of(setting.value)}."
        for name, value in values
        if value is not None and _sort_of(value) != _sort_of(setting.value)
    ]
    stated = {key: getattr(setting, key) for key in ("min", "max") if key in setting.model_fields_set}
    bounds = {key: bound for key, bound in stated.items() if bound is not None}
    if isinstance(setting.value, str):
        if bounds:
            found.append(f"it has bounds, so its value must be a number; got {setting.value!r}.")
        if setting.choices and setting.value not in setting.choices:
            found.append(unknown("value", setting.value, setting.choices))
        return found
    numbers = setting.value if isinstance(setting.value, list) else [setting.value]
    if not all(bounds.get("min", -math.inf) <= number <= bounds.get("max", math.inf) for number in numbers):
        found.append(f"its value {setting.value} lies outside its own bounds.")
    if setting.scaled and type(setting.value) is not int:
        found.append("only a whole number can be scaled.")
    if setting.at_least and type(setting.value) is not int:
        found.append("at_least is for a count of epochs, which is a whole number.")
    return found


def _sort_of(value: Value) -> str:
    if isinstance(value, str):
        return "text"
    return "true or false" if isinstance(value, bool) else "a number"
