"""Import hooks: run a cure after a module loads, or supply a module that is not there."""

from __future__ import annotations

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, Callable, Mapping

Cure = Callable[[Any], None]


class _Finder:
    hfpl_compat = True

    def __init__(self, after: Mapping[str, Cure], replacements: Mapping[str, Cure]) -> None:
        self.after = after
        self.replacements = replacements
        self.searching: set[str] = set()

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name in self.replacements:
            return ModuleSpec(name, _Loader(None, self.replacements[name]), is_package=True)  # type: ignore[arg-type]
        if name not in self.after or name in self.searching:
            return None
        self.searching.add(name)
        try:
            spec = importlib.util.find_spec(name) or (ModuleSpec(name, None) if "." in name else None)
        finally:
            self.searching.discard(name)
        if spec is not None:
            spec.loader = _Loader(spec.loader, self.after[name])  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, real: Any, cure: Cure) -> None:
        self.real = real
        self.cure = cure

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self.real.create_module(spec) if self.real else None

    def exec_module(self, module: Any) -> None:
        if self.real:
            module.__loader__ = module.__spec__.loader = self.real
            self.real.exec_module(module)
        self.cure(module)


def install(after: Mapping[str, Cure], replacements: Mapping[str, Cure]) -> None:
    """A submodule in `after` that no longer exists is created empty, for its cure to fill."""
    loaded = [name for name in after if name in sys.modules]
    sys.meta_path.insert(0, _Finder(after, replacements))
    for name in loaded:
        after[name](sys.modules[name])
