"""The value of every setting for one run, and where it came from."""

import math
from dataclasses import dataclass, field

from ..errors import UserError, unknown
from ..manifest.model import Setting, Value


@dataclass(frozen=True)
class Request:
    baseline: str
    dataset: str = "voc"
    backbone: str | None = None
    losses: str = "both"
    seed: int = 1
    overrides: dict[str, str] = field(default_factory=dict)
    smoke: bool = False
    until: str | None = None
    subset: bool = False
    test: bool = False  # predict the test split, which has no masks to score against


@dataclass(frozen=True)
class Resolved:
    value: Value
    source: str


def resolve(settings: dict[str, Setting], request: Request) -> dict[str, Resolved]:
    """--set wins over the smoke value, that over the last matching case, and that over the default."""
    for key in request.overrides:
        if key not in settings:
            raise UserError(unknown("setting", key, settings) + f" `hfpl-patch show {request.baseline}` lists them.")
    given = {key: parse(key, text, settings[key]) for key, text in request.overrides.items()}
    facts = {**{key: setting.value for key, setting in settings.items()}, **given, "losses": request.losses}
    result = {}
    for key, setting in settings.items():
        result[key] = Resolved(setting.value, setting.source)
        for case in setting.cases:
            if all(facts[name] in accepted for name, accepted in case.when.items()):
                result[key] = Resolved(case.value, case.source)
        if request.smoke and setting.smoke is not None:
            result[key] = Resolved(setting.smoke, "smoke")
        if key in given:
            result[key] = Resolved(given[key], "--set")
    return result


def parse(key: str, text: str, setting: Setting) -> Value:
    """Read `text` as the type of the default."""
    default = setting.value
    if isinstance(default, str):
        if setting.choices and text not in setting.choices:
            raise UserError(f"--set {key}: " + unknown("value", text, setting.choices))
        return text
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
