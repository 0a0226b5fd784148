"""Visits every class of torch modules, also those that a script defines later."""

from __future__ import annotations

from typing import Any, Callable, Iterator

from torch import nn

_visitors: list[Callable[[Any], None]] = []


def for_each(visit: Callable[[Any], None]) -> None:
    def on_subclass(kind: Any, **options: Any) -> None:
        super(nn.Module, kind).__init_subclass__(**options)
        for visitor in _visitors:
            visitor(kind)

    for kind in set(_subclasses(nn.Module)):
        visit(kind)
    _visitors.append(visit)
    nn.Module.__init_subclass__ = classmethod(on_subclass)  # type: ignore[assignment]


def _subclasses(kind: type) -> Iterator[type]:
    subclass: type
    for subclass in kind.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)
