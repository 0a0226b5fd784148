"""Parses YAML text into nodes, within our limits, and words the mistakes that editors and chat windows bring."""

import re
from pathlib import Path
from typing import Any

import yaml

from hfpl_patch.core import limits
from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import read_text

Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
PLAIN = "!plain"  # the tag of a value without quotes, whose meaning typed.py decides
LOOK_ALIKES = {
    r"^\s*(```|~~~)": "this is a Markdown fence. Remove it, and the one that goes with it.",
    r"^ *\t": "it is indented with a tab. YAML needs spaces.",
    r"^[ -]*[\xa0\u2000-\u200b\u202f\u3000]|^[ -]*[\w.-]+[\xa0\u200b]*:[\xa0\u2000-\u200b\u202f\u3000]": (
        "it has a no-break space, as text from a web page often does. Replace it by a plain one."
    ),
    r"^[ -]*[\w.-]+: +[\u2018\u201c]\S*[\u2019\u201d] *$": "it has curly quotation marks. Type straight ones.",
    r"^(<{7}|>{7}) ": "this is the mark of a merge conflict. Resolve that first.",
}
BLOCK_START = re.compile(r"[:-] +(&\S+ +)?[|>][+\-\d]* *(#.*)?$")


class _Composer(Loader):  # type: ignore[misc, valid-type]
    def resolve(self, kind: type, value: Any, implicit: Any) -> str:
        if kind is yaml.ScalarNode and implicit[0]:
            return PLAIN
        return super().resolve(kind, value, implicit)


def read(path: Path) -> yaml.Node | None:
    """The root of the file's one document; None if it has only comments."""
    text = read_text(path, limits.YAML_BYTES)
    _refuse_look_alikes(path, text)
    try:
        _check_size(path, text)
        return yaml.compose(text, _Composer)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = ", ".join(filter(None, [error.context, error.problem]))
        if "nesting depth" in problem:  # libyaml looks ahead, and has a limit of its own
            raise UserError(f"{path} is nested deeper than the limit of {limits.YAML_DEPTH} levels.") from error
        raise UserError(f"{path}, line {mark.line + 1 if mark else 1}: it is not valid YAML: {problem}.") from error
    except yaml.YAMLError as error:
        raise UserError(f"{path} is not valid YAML: {error}") from error


def _refuse_look_alikes(path: Path, text: str) -> None:
    block_indent = None  # of the line that has opened a block of free text
    for number, line in enumerate(text.replace("\r\n", "\n").split("\n"), 1):
        indent = len(line) - len(line.lstrip(" "))
        if not line.strip() or line.lstrip().startswith("#") or (block_indent is not None and indent > block_indent):
            continue
        block_indent = indent if BLOCK_START.search(line[-200:]) else None
        for pattern, cause in LOOK_ALIKES.items():
            if re.match(pattern, line[:200]):
                raise UserError(f"{path}, line {number}: {cause}")


def _check_size(path: Path, text: str) -> None:
    """Count the values as if every alias were written out, before anything follows one."""
    count = 0
    unclosed: list[tuple[str | None, int]] = []  # each with its anchor, and the count at its start
    sizes: dict[str | None, tuple[int, int]] = {}  # by anchor: its values, and its depth
    deepest: list[int] = [0]
    for event in yaml.parse(text, Loader):
        where = f"{path}, line {event.start_mark.line + 1 if event.start_mark else 1}"
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in unclosed):
                raise UserError(f"{where}: the alias *{event.anchor} stands inside its own anchor. Write it out.")
            values, depth = sizes.get(event.anchor, (1, 0))
            count, deepest[-1] = count + values, max(deepest[-1], depth)
        elif isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, count))
            deepest.append(0)
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, start), depth, count = unclosed.pop(), deepest.pop() + 1, count + 1
            sizes[anchor], deepest[-1] = (count - start, depth), max(deepest[-1], depth)
        else:
            count += 1
        if len(unclosed) + deepest[-1] > limits.YAML_DEPTH:
            raise UserError(f"{where}: it is nested deeper than the limit of {limits.YAML_DEPTH} levels.")
        if count > limits.YAML_VALUES:
            raise UserError(
                f"{where}: with its aliases written out, it passes the limit of {limits.YAML_VALUES:,} values."
            )
