"""Keeps every module of an earlier release importable under its name. `table.py` says where its contents are now.

Nothing in this project imports through an old name. Steps import this too, on Python 3.8.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

from hfpl_patch.released.table import OLD_CALLS, PLACES

PREFIX = "hfpl_patch."
_deleted_from: dict[tuple[str, str], Any] = {}


class OldModule(ModuleType):
    """Looks up in its places what it lacks itself. Setting a name sets it there, where today's code reads it."""

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return sorted({key for place in _places(self) for key in vars(place) if not key.startswith("_")})
        if place := _place_of(self, name):
            return getattr(place, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        is_submodule = getattr(value, "__name__", None) == f"{self.__name__}.{name}"
        place = _deleted_from.pop((self.__name__, name), None)
        if not (place or is_submodule or name in vars(self)):
            place = _place_of(self, name)
        if place:
            setattr(place, name, value)
        else:
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        """`mock.patch` deletes a name that it has found elsewhere, and then sets it again if it is gone."""
        place = None if name in vars(self) else _place_of(self, name)
        if place:
            _deleted_from[self.__name__, name] = place
            delattr(place, name)
        else:
            super().__delattr__(name)


def _places(module: ModuleType) -> Iterator[Any]:
    old_name = module.__name__[len(PREFIX) :]
    for name in PLACES[old_name]:
        place = importlib.import_module(PREFIX + name)
        yield place.BY_MODULE[old_name] if name == OLD_CALLS else place


def _place_of(module: ModuleType, name: str) -> Any:
    if name.startswith("__") or f"{module.__name__}.{name}"[len(PREFIX) :] in PLACES:  # which is to be imported
        return None
    return next((place for place in _places(module) if name in vars(place)), None)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None = None, target: object = None) -> ModuleSpec | None:
        old_name = name[len(PREFIX) :]
        if not name.startswith(PREFIX) or old_name not in PLACES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:  # a folder that holds only an old __pycache__ is no package
            spec = ModuleSpec(name, None, is_package=any(other.startswith(f"{old_name}.") for other in PLACES))
        spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, real: Any) -> None:
        self.real = real  # None if no module has this name today

    def create_module(self, spec: ModuleSpec) -> None:
        """The usual kind will do, until its own code has run."""

    def exec_module(self, module: Any) -> None:
        if self.real:
            module.__loader__ = module.__spec__.loader = self.real
            self.real.exec_module(module)
        module.__class__ = OldModule


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
