"""The value of every setting for one run, and where it came from."""

import math
import os
from dataclasses import dataclass, field
from typing import Any, get_args

from hfpl_patch.core import hub
from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.datasets.catalogue import DEFAULT
from hfpl_patch.manifest.model import Losses, Setting, Value
from hfpl_patch.manifest.placeholders import as_text
from hfpl_patch.manifest.values import parse


@dataclass(frozen=True)
class Request:
    """What a run is to compute. The fields are the options of `run`; `overrides` is --set and `start_from` --from."""

    baseline: str
    dataset: str = DEFAULT.name
    backbone: str | None = None
    losses: str = "both"
    seed: int = 1
    overrides: dict[str, Any] = field(default_factory=dict)
    smoke: bool = False
    until: str | None = None
    subset: bool = False
    test: bool = False  # predict the test split, which has no masks to score against
    split: str = "val"  # or "train": what the final network is scored on
    trial: bool = False
    start_from: dict[str, Any] = field(default_factory=dict)  # the paths of outputs that were made elsewhere
    weights: dict[str, Any] = field(default_factory=dict)  # other initial weights by name: a file, or "hf:OWNER/MODEL"
    corrections: Any = None  # the path of a few true masks to learn from

    def __post_init__(self) -> None:
        """Check what the command line's types would; a script may pass anything."""
        if self.losses not in get_args(Losses):
            raise UserError(unknown("choice of losses", self.losses, get_args(Losses)))
        if self.split not in ("val", "train"):
            raise UserError(unknown("split", self.split, ("val", "train")))
        if self.smoke and self.trial:
            raise UserError("--smoke and --trial cannot be combined. Run --smoke first, and then --trial.")
        if self.trial and self.test:
            raise UserError("a trial's predictions are no use to the evaluation server. Leave out --export-test.")
        # As text, which is how --set gives them and how records hold them.
        object.__setattr__(self, "overrides", {key: as_text(value) for key, value in self.overrides.items()})
        paths = {name: os.path.abspath(os.path.expanduser(path)) for name, path in self.start_from.items()}
        object.__setattr__(self, "start_from", paths)
        if self.corrections is not None:
            object.__setattr__(self, "corrections", os.path.abspath(os.path.expanduser(self.corrections)))
        object.__setattr__(self, "weights", {name: _source(name, given) for name, given in self.weights.items()})

    @property
    def prefix(self) -> str:
        """The start of the run's name, which marks scores that are no results."""
        if self.smoke:
            return "smoke-"
        if self.trial:
            return "trial-"
        return "subset-" if self.subset else ""


def _source(name: str, given: Any) -> str:
    if not os.fspath(given):
        raise UserError(f"--weights {name}= needs a file, or a model on the Hugging Face hub as hf:OWNER/MODEL.")
    if str(given).startswith(hub.SCHEME):
        hub.Model.named(given)
        return str(given)
    return os.path.abspath(os.path.expanduser(given))


@dataclass(frozen=True)
class Resolved:
    value: Value
    source: str


def resolve(settings: dict[str, Setting], request: Request, photos: int | None = None) -> dict[str, Resolved]:
    """Give each setting its value.

    --set wins over the smoke value, that over the last matching case, and that over the default. A trial then
    shortens the run that these values describe. `photos` are those of a custom dataset, to which counts are fitted.
    """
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
        if photos and setting.scaled:
            count = round(int(str(result[key].value)) * photos / setting.scaled.photos)
            result[key] = Resolved(max(count, setting.scaled.least), "assumed")
        if request.smoke and setting.smoke is not None:
            result[key] = Resolved(setting.smoke, "smoke")
        if key in given:
            result[key] = Resolved(given[key], "--set")
    for key, setting in settings.items():  # now that each batch is known
        if photos and setting.at_least and result[key].source not in ("smoke", "--set"):
            batch = int(str(result[setting.at_least.batch].value))
            epochs = _fewest_epochs(setting.at_least.updates, photos, batch, most=setting.max)
            if epochs > int(str(result[key].value)):
                result[key] = Resolved(epochs, "assumed")
        value = result[key].value
        if request.trial and setting.trial is not None and isinstance(value, int) and setting.trial < value:
            result[key] = Resolved(setting.trial, "trial")
    for key, setting in settings.items():
        if setting.not_below and float(str(result[key].value)) < float(str(result[setting.not_below].value)):
            high, low = (f"{name} is {result[name].value}" for name in (key, setting.not_below))
            raise UserError(f"{high}, but {low}. Use --set so that {key} is at least as large.")
    return result


def _fewest_epochs(updates: int, photos: int, batch: int, most: float | None) -> int:
    """The epochs that give so many updates. Each drops its last batch unless that is full."""
    if not 0 < batch <= photos:  # the run is refused for this, with the cure
        return 0
    epochs = math.ceil(updates / (photos // batch))
    return epochs if most is None else min(epochs, int(most))
