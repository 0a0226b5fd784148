"""A step's identity: all that decides its result, and nothing that is merely recorded about it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hfpl_patch.core.files import digest
from hfpl_patch.pipeline.planning.plan import PlannedStep, settings_that_matter
from hfpl_patch.revisions import first_release, ledger
from hfpl_patch.upstream.code import Blobs, Code

CODE_KEYS = ("code", "tools")  # release 0.1 kept our adapters and scorer under "tools"
# See `Finder.context`.
CONTEXT_KEYS = (
    "environment",
    "data",
    "weights",
    "masks",
    "background",
    "imported",
    "trial",
    "corrections",
    "unscored",
    "classes",
)


@dataclass(frozen=True)
class StepCode:
    """The code of one step, told by how it differs from the pin and from our declared files."""

    commit: str | None
    files: Blobs
    corrections: list[str]
    first_release_digests: list[str | None] = field(default_factory=list)
    data_files: list[Path] = field(default_factory=list)  # added files that release 0.1 did not look at

    def to_json(self) -> dict[str, Any]:
        return {"commit": self.commit, "files": self.files, "corrections": self.corrections}

    @property
    def fingerprint(self) -> str:
        """A digest that is the same in every release that gives the same result."""
        first = self.first_release_digests[0] if self.first_release_digests and not self.data_files else None
        return first or digest(self.to_json())

    def made(self, stored: dict[str, Any], record_file: Path) -> bool:
        """Whether this code gives the result that was stored with that identity."""
        if "tools" not in stored:
            return bool(stored.get("code") == self.to_json())
        return (
            stored.get("code") in self.first_release_digests
            and set(stored["tools"]) <= set(first_release.load().tools)
            and all(path.stat().st_mtime <= record_file.stat().st_mtime for path in self.data_files)
        )


def code_of(step: PlannedStep, checkout: Code | None, corrections: list[str] | None = None) -> StepCode:
    """`checkout` is None for a step that scores. `corrections` default to all of ours that apply to the step."""
    repository = (checkout and checkout.base) or step.spec.repository
    if corrections is None:
        corrections = [c.name for c in ledger.load().corrections if c.applies_to(repository, step.name)]
    tools: Blobs = {}
    if step.spec.score:
        tools = ledger.undeclared_tools("readers") | ledger.undeclared_tools("scoring")
    elif any(argument.startswith("hfpl_patch.") for argument in step.arguments):
        tools = ledger.undeclared_tools("adapters")
    files = {f"hfpl_patch/{path}": blob for path, blob in tools.items()}
    is_as_released = not corrections and not tools
    if checkout is None:
        return StepCode(None, files, corrections, first_release_digests=[None] if is_as_released else [])
    command = tuple(_texts([step.arguments, step.links, step.files, step.hooks]))
    return StepCode(
        commit=checkout.commit,
        files=checkout.files(command) | files,
        corrections=corrections,
        first_release_digests=[*checkout.first_release_digests(command)] if is_as_released else [],
        data_files=[checkout.folder / path for path in checkout.used(command) if not path.endswith(".py")],
    )


def without_code(identity: dict[str, Any]) -> dict[str, Any]:
    """The rest of an identity, in a form that is the same whichever release stored it."""
    rest = {key: value for key, value in identity.items() if key not in CODE_KEYS}
    settings = _as_numbers(settings_that_matter(rest.get("settings", {})), float)
    return rest | {"settings": settings, "command": _as_numbers(rest.get("command"), lambda text: str(float(text)))}


def _as_numbers(value: Any, convert: Callable[[str], object]) -> Any:
    """Release 0.1 read 1e-2 in a manifest as text, which a script then read as the number that we pass now."""
    if isinstance(value, dict):
        return {key: _as_numbers(item, convert) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_numbers(item, convert) for item in value]
    is_number = isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d*)?[eE][-+]?\d+", value)
    return convert(value) if is_number else value


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
