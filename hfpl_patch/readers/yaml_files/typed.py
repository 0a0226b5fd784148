"""Gives YAML values the meaning that was typed, going by the type that the model expects in their place.

YAML 1.1 would read 20:00:00 as 72000, 016 as 14, the account 2024_17 as a number, and 1e-2 as text.
"""

import datetime
import functools
import re
import types
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import yaml
from pydantic import BaseModel

from hfpl_patch.readers.yaml_files.tree import PLAIN

NULLS = ("", "~", "null", "Null", "NULL")
TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
WHOLE = re.compile(r"[-+]?\d{1,30}(_\d{3})*")
FRACTION = re.compile(r"[-+]?(\d[\d_]*(?<!_)\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?")
STANDARD = "tag:yaml.org,2002:"


class Mistake(Exception):
    def __init__(self, node: yaml.Node, text: str) -> None:
        super().__init__(text)
        self.line = node.start_mark.line + 1


def build(node: yaml.Node, expected: Any) -> Any:
    """The plain Python value of a node, for pydantic to validate as `expected`."""
    options = _options(expected)
    if node.tag != PLAIN and node.tag.removeprefix(STANDARD) not in ("str", "seq", "map", "int", "float", "bool"):
        raise Mistake(node, f"the tag {node.tag} is not allowed. If this is text, put it in quotes.")
    if isinstance(node, yaml.SequenceNode):
        item = next((get_args(option)[0] for option in options if get_origin(option) in (list, tuple)), Any)
        return [build(child, item) for child in node.value]
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, options)
    if node.tag == f"{STANDARD}str":
        return node.value
    value = _scalar(node, options)
    return float(value) if node.tag == f"{STANDARD}float" and isinstance(value, int) else value


@functools.cache
def _options(expected: Any) -> tuple[Any, ...]:
    """The alternatives of a type, without their constraints."""
    origin = get_origin(expected)
    if origin is Annotated:
        return _options(get_args(expected)[0])
    if origin in (Union, types.UnionType):
        return tuple(option for part in get_args(expected) for option in _options(part))
    if origin is Literal:
        return tuple(map(type, get_args(expected)))
    return (expected,)


def _mapping(node: yaml.MappingNode, options: tuple[Any, ...]) -> dict[Any, Any]:
    model = next((o for o in options if isinstance(o, type) and not get_args(o) and issubclass(o, BaseModel)), None)
    key_type, value_type = next((get_args(option) for option in options if get_origin(option) is dict), (Any, Any))
    content = {}
    for key_node, value_node in _merged(node):
        key = build(key_node, str if model else key_type)
        if model:
            value_type = model.model_fields[key].annotation if key in model.model_fields else Any
        content[key] = build(value_node, value_type)
        if model and content[key] is None and get_origin(value_type) in (dict, list):
            del content[key]  # a section whose lines are all commented out
    if isinstance(content.get("value"), bool) and content.get("choices"):  # on and off are then names
        content["value"] = next(value.value for key, value in reversed(_merged(node)) if key.value == "value")
    return content


def _merged(node: yaml.MappingNode) -> list[tuple[yaml.Node, yaml.Node]]:
    """The entries of a mapping, after those that it takes over with `<<`. A later one wins."""
    taken, own = [], []
    for key, value in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise Mistake(key, "a key must be a name. A value that starts with { needs quotes.")
        if (key.tag, key.value) != (PLAIN, "<<"):
            own.append((key, value))
            continue
        for source in reversed(value.value) if isinstance(value, yaml.SequenceNode) else [value]:
            if not isinstance(source, yaml.MappingNode):
                raise Mistake(key, "<< takes a mapping, or a list of them.")
            taken += _merged(source)
    return taken + own


def _scalar(node: yaml.Node, options: tuple[Any, ...]) -> Any:
    text = node.value
    if text in NULLS:
        return None
    if date := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)", text):
        try:
            datetime.date(*map(int, date.groups()))
        except ValueError:
            raise Mistake(node, f"{text} looks like a date, but is none. If it is text, put it in quotes.") from None
    if set(options) <= {str, types.NoneType}:
        return text
    if text.lower() in TRUTHS and (bool in options or Any in options):
        return TRUTHS[text.lower()]
    if str in options and float not in options:  # such as an account, which is a name however it looks
        return int(text) if re.fullmatch(r"0|[1-9]\d{0,17}", text) else text
    if WHOLE.fullmatch(text):
        return int(text)
    if re.fullmatch(r"0x[0-9a-fA-F]{1,16}", text):
        return int(text, 16)
    if re.fullmatch(r"[-+]?\.(inf|Inf|INF)", text):
        return float(text.replace(".", ""))
    return float(text.replace("_", "")) if FRACTION.fullmatch(text) else text
