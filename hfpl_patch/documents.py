"""Reads a YAML file that a person wrote into a model, and ties each mistake in it to a line."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError

from .errors import UserError, raise_all, unknown
from .files import read_text

Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
Location = tuple[str | int, ...]
Problems = Iterator[tuple[Location, str]]


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


M = TypeVar("M", bound=Model)


def read(path: Path, model: type[M], what: str, check: Callable[[M], Iterable[tuple[Location, str]]]) -> M:
    """`check` finds the mistakes that the model's types cannot."""
    text = read_text(path)
    try:
        root, content = yaml.compose(text, Loader), yaml.load(text, Loader)
    except yaml.YAMLError as error:
        raise UserError(f"{path} is not valid YAML: {error}") from error
    if root is None or not isinstance(content, dict):
        raise UserError(f"{path} is not a {what}: it must start with 'version: 1'.")
    problems = list(_repeated_keys(root))
    try:
        document = model.model_validate(content)
        located = list(check(document))
    except ValidationError as error:
        located = list(_explain(model, error))
    problems += [(_line(root, where), f"{'.'.join(map(str, where))}: {text}") for where, text in located]
    raise_all([f"{path}, line {line}: {text}" for line, text in sorted(set(problems))])
    return document


def _explain(model: type[Model], error: ValidationError) -> Problems:
    details = error.errors()
    misspelt = {detail["loc"][:-1] for detail in details if detail["type"] == "extra_forbidden"}
    for detail in details:
        where = detail["loc"]
        if detail["type"] == "extra_forbidden":
            yield where, unknown("key", str(where[-1]), _model_at(model, where[:-1]).model_fields)
        elif detail["type"] == "missing":
            if where[:-1] not in misspelt:
                yield where, "this key is required."
        elif detail["type"] == "literal_error":
            choices = detail["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            given = str(detail["input"])
            yield where, f"write {given} without quotes." if given in choices else unknown("value", given, choices)
        else:
            yield where, f"{detail['msg']}; got {detail['input']!r}."


def _model_at(kind: Any, where: Location) -> type[BaseModel]:
    for part in where:
        is_model = isinstance(kind, type) and not get_args(kind) and issubclass(kind, BaseModel)
        kind = kind.model_fields[part].annotation if is_model else get_args(kind)[-1]
        if type(None) in get_args(kind):
            kind = get_args(kind)[0]
    return kind


def _line(node: yaml.Node, where: Location) -> int:
    """The line of the deepest part of `where` that the file has."""
    line = node.start_mark.line
    for part in where:
        if isinstance(node, yaml.SequenceNode) and isinstance(part, int) and part < len(node.value):
            node = node.value[part]
            line = node.start_mark.line
        elif isinstance(node, yaml.MappingNode) and (found := [p for p in node.value if p[0].value == part]):
            key, node = found[-1]
            line = key.start_mark.line
        else:
            break
    return line + 1


def _repeated_keys(node: yaml.Node) -> Iterator[tuple[int, str]]:
    """YAML parsers keep the last of two equal keys in silence."""
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _repeated_keys(item)
    elif isinstance(node, yaml.MappingNode):
        seen = set()
        for key, value in node.value:
            if key.value in seen:
                yield key.start_mark.line + 1, f"the key '{key.value}' is given twice. Remove one."
            seen.add(key.value)
            yield from _repeated_keys(value)
