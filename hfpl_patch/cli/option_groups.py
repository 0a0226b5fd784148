"""Declares a group of options once for several commands, which Typer cannot do by itself."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def grouped(name: str, make: Callable[..., object], without: Collection[str] = ()) -> Decorator:
    """Give a command the parameters of `make` in place of its own parameter `name`, which gets what `make` returns."""
    options = [option for option in inspect.signature(make).parameters.values() if option.name not in without]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_options(*arguments: Any, **keywords: Any) -> None:
            given = {option.name: keywords.pop(option.name, option.default) for option in options}
            command(*arguments, **{name: make(**given)}, **keywords)

        parameters = []
        for parameter in inspect.signature(command).parameters.values():
            if parameter.name == name:
                parameters += [option.replace(kind=parameter.kind) for option in options]
            else:
                parameters.append(parameter)
        with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_options

    return decorate
