"""The parts of a step's definition that count towards its identity.

A step's identity must not change when a later release adds a setting or a manifest key that the step leaves at its
default. The keys that releases up to 0.3 stored always count; any other counts only when it is not at its default.
"""

import ast
import functools
from collections.abc import Collection
from typing import Any

from pydantic import BaseModel

from hfpl_patch.core.files import PACKAGE
from hfpl_patch.manifest.model import Output, Score

# These lists never change.
RELEASED_OUTPUT_KEYS = ("kind", "path", "pattern", "split")
RELEASED_SCORE_KEYS = ("of", "split", "thresholds")
RELEASED_ADD_ON_ARGUMENTS = (
    "losses", "isl_weight", "isl_scale", "num_samples", "fsl_scale", "mu", "sigma", "recipe", "gating", "upsample",
    "posterior", "mean", "std", "generator",
)  # fmt: skip
# The other keys of a weights entry only describe the file, or say where to get it.
WEIGHTS_KEYS_THAT_MATTER = (
    "file", "repository", "network", "arguments", "new", "reader", "wrapper", "stand_in", "converter"
)  # fmt: skip


def of_output(output: Output) -> dict[str, Any]:
    return _dump(output, RELEASED_OUTPUT_KEYS)


def of_score(score: Score) -> dict[str, Any]:
    return _dump(score, RELEASED_SCORE_KEYS)


def settings_that_matter(hooks: dict[str, Any]) -> dict[str, Any]:
    """A step's hooks, without the parts that cannot change its result."""
    if hooks.keys() - {"is_other"} == {"weights", "given"}:  # the file's checksum counts, wherever it came from
        entry = {key: hooks["weights"].get(key) for key in WEIGHTS_KEYS_THAT_MATTER}
        return {"weights": entry, "given": hooks["given"]}
    if isinstance(add_on := hooks.get("add_on"), dict):
        later = _later_add_on_defaults()
        return {**hooks, "add_on": {key: v for key, v in add_on.items() if key not in later or v != later[key]}}
    return hooks


def _dump(model: BaseModel, always: Collection[str]) -> dict[str, Any]:
    changed = model.model_dump(exclude_defaults=True)
    return {key: value for key, value in model.model_dump(mode="json").items() if key in always or key in changed}


@functools.cache
def _later_add_on_defaults() -> dict[str, Any]:
    """The defaults of the arguments that `AddOn` has gained. They are read from its source, as it imports torch."""
    module = ast.parse((PACKAGE / "losses" / "add_on.py").read_text())
    add_on = next(node for node in module.body if isinstance(node, ast.ClassDef) and node.name == "AddOn")
    signature = next(node for node in add_on.body if isinstance(node, ast.FunctionDef) and node.name == "__init__").args
    return {
        argument.arg: default.value
        for argument, default in zip(signature.kwonlyargs, signature.kw_defaults, strict=True)
        if argument.arg not in RELEASED_ADD_ON_ARGUMENTS and isinstance(default, ast.Constant)
    }
