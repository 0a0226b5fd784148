"""Reads a YAML file that a person wrote into a model, and ties each mistake in it to a line."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from hfpl_patch.core.errors import UserError, raise_all, unknown
from hfpl_patch.readers.yaml_files import tree, typed

Name = Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9_-]*$")]
Location = tuple[str | int, ...]
Problems = Iterator[tuple[Location, str]]
SHOWN_PROBLEMS = 50


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


M = TypeVar("M", bound=Model)


def _as_hours(value: object) -> object:
    if not isinstance(value, str) or not re.fullmatch(r"\d+[-:][\d:]+", value):
        return value
    clock = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}):([0-5]\d):([0-5]\d)", value)
    if clock is None:
        raise ValueError("give a number of hours, or HH:MM:SS, or D-HH:MM:SS (to Slurm, 20:00 is twenty minutes)")
    days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
    return days * 24 + hours + minutes / 60 + seconds / 3600


Hours = Annotated[float, BeforeValidator(_as_hours)]  # a number, or a time as Slurm writes it


def read(path: Path, model: type[M], what: str, check: Callable[[M], Iterable[tuple[Location, str]]]) -> M:
    """`check` finds the mistakes that the model's types cannot. A file of comments alone gives every default."""
    root = tree.read(path)
    is_empty = root is None or root.value == ""
    if is_empty and not model.model_fields["version"].is_required():
        return model.model_validate({})
    if not isinstance(root, yaml.MappingNode):
        raise UserError(f"{path} is not a {what}: it must start with 'version: 1'.")
    try:
        content = typed.build(root, model)
    except typed.Mistake as mistake:
        raise UserError(f"{path}, line {mistake.line}: {mistake}") from None
    problems = list(_repeated_keys(root))
    try:
        document = model.model_validate(content)
        located = list(check(document))
    except ValidationError as error:
        located = list(_explain(model, error))
    located = located[:SHOWN_PROBLEMS]
    problems += [(_line(root, where), f"{'.'.join(map(str, where))}: {text}") for where, text in located]
    raise_all([f"{path}, line {line}: {text}" for line, text in sorted(set(problems))[:SHOWN_PROBLEMS]])
    return document


def _explain(model: type[Model], error: ValidationError) -> Problems:
    details = error.errors()[:SHOWN_PROBLEMS]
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
            yield where, f"{detail['msg'].removeprefix('Value error, ')}; got {repr(detail['input'])[:200]}."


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
