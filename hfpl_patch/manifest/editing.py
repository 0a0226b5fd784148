"""Changes a repository's entry in a manifest's text, and leaves every other byte as it is."""

import codecs
import contextlib
import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from hfpl_patch.core.errors import UserError
from hfpl_patch.manifest.model import Manifest

ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def edited(manifest: Manifest, changes: Mapping[str, Mapping[str, Any]]) -> dict[Path, bytes]:
    """The new content of each manifest in which `changes` (repository -> key -> value) change something."""
    files: dict[Path, bytes] = {}
    for name, values in changes.items():
        file, variant = manifest.origin(name).file, manifest.origin(name).variant
        for key, value in values.items():
            where = ("variants", variant, key, name) if variant else ("repositories", name, key)
            if value != getattr(manifest.repositories[name], key):
                content = files.get(file) or file.read_bytes()
                encoding = ENCODINGS.get(content[:2], "utf-8")
                files[file] = _set(file, content.decode(encoding), where, value).encode(encoding)
    return files


def _set(file: Path, text: str, where: Sequence[str], value: Any) -> str:
    with contextlib.suppress(yaml.YAMLError, KeyError):
        result = _replace(text, where, value)
        if yaml.safe_load(result) == _with(yaml.safe_load(text), where, value):
            return result
    raise UserError(
        f"{file}: cannot rewrite '{where[2]}' of {where[1]}. Write that entry without YAML anchors or merges."
    )


def _with(content: dict[str, Any], where: Sequence[str], value: Any) -> dict[str, Any]:
    key, *rest = where
    return {**content, key: _with(content.get(key, {}), rest, value) if rest else value}


def _replace(text: str, where: Sequence[str], value: Any) -> str:
    entry: Any = yaml.compose(text, yaml.SafeLoader)
    for depth, key in enumerate(where[:-1]):
        if depth > 1 and not getattr(_children(entry).get(key), "value", None):  # a variant without `patches` so far
            return _replace(text, where[: depth + 1], {where[-1]: value})
        entry = _children(entry)[key]
    key, newline = where[-1], "\r\n" if "\r\n" in text else "\n"
    node = _children(entry).get(key)
    if node is None:
        start = entry.value[-1][0].start_mark  # before the last key, whose own end may be hard to find
        gap = ", " if entry.flow_style else newline + " " * start.column
        return f"{text[: start.index]}{key}: {_flow(value)}{gap}{text[start.index :]}"
    if not isinstance(node, yaml.SequenceNode) or node.flow_style:
        return text[: node.start_mark.index] + _flow(value) + text[node.end_mark.index :]
    # A list with an item per line, perhaps each with a comment.
    rows = re.findall(r"[^\n]*\n|[^\n]+", text)
    last = node.value[-1].end_mark.line
    new = [item for item in value if item not in [old.value for old in node.value]]
    if new and not rows[last].endswith("\n"):
        rows[last] += newline
    rows[last + 1 : last + 1] = [f"{' ' * node.start_mark.column}- {_flow(item)}{newline}" for item in new]
    for old in (old for old in node.value if old.value not in value):
        rows[old.start_mark.line] = (
            "" if value or old is not node.value[0] else f"{' ' * (node.start_mark.column + 1)}[]{newline}"
        )
    return "".join(rows)


def _children(node: Any) -> dict[str, Any]:
    return {key.value: value for key, value in node.value}


def _flow(value: str | list[str] | dict[str, list[str]]) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    is_plain = re.fullmatch(r"\w[\w./:@-]*\w", value) and yaml.safe_load(value) == value
    return value if is_plain else json.dumps(value)
