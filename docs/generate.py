"""Writes the references in docs/reference and the manifest's JSON Schema, from the code: python -m docs.generate"""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer

from hfpl_patch import cli
from hfpl_patch.cli.help import COMMANDS, examples_of
from hfpl_patch.manifest import load, schema

DOCS = Path(__file__).parent
MARK = "<!-- generated -->\n<!-- Edit the code, and run `python -m docs.generate`. -->"
ROOT: Any = typer.main.get_command(cli.app)
CONTEXT = typer.Context(ROOT)
EVERYWHERE = ("--workspace", "--manifest")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |" for line in lines)


def commands() -> Iterator[str]:
    yield "# Commands"
    yield (
        "This page has the same text as `--help`. The exit status is 0 on success, 1 for an error that you can fix, "
        "2 for wrong usage, 3 for a bug and 130 after an interrupt. These options may stand before or after a command:"
    )
    yield table(["Option", "Meaning"], (_row(option) for option in ROOT.params if option.opts[0] in EVERYWHERE))
    for title, names in COMMANDS.items():
        yield f"## {title}"
        for name in names.split():
            yield from _command(name, ROOT.commands[name])


def _command(name: str, command: Any) -> Iterator[str]:
    for inner, child in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {inner}", child)
    if hasattr(command, "commands"):
        return
    yield from (f"### `{name}`", " ".join(command.help.split()))
    if examples := examples_of(name):
        yield "\n".join(["```sh", *examples, "```"])
    if rows := [_row(parameter) for parameter in command.params if parameter.opts[0] not in EVERYWHERE]:
        yield table(["Argument or option", "Meaning"], rows)


def _row(parameter: Any) -> tuple[str, str]:
    is_option, is_flag = parameter.param_type_name == "option", getattr(parameter, "is_flag", False)
    names = ", ".join([*parameter.opts, *parameter.secondary_opts]) if is_option else parameter.name.upper()
    choices = "".join(re.findall(r"[\w.-]+(?:\|[\w.-]+)+", parameter.get_help_record(CONTEXT)[0]))
    value = choices or (parameter.metavar or "VALUE" if is_option and not is_flag else "")
    default = getattr(parameter.default, "value", parameter.default)
    has_default = not is_flag and default not in (None, "") and "default" not in parameter.help.lower()
    return f"`{f'{names} {value}'.strip()}`", parameter.help + f" The default is `{default}`." * has_default


def manifest() -> Iterator[str]:
    whole = schema.schema()
    yield "# The manifest"
    yield (
        "These are the keys of `baselines.yaml`. [Your own baseline](../losses.md#your-own-baseline) explains how "
        "to write one, and lists the placeholders. The [JSON Schema](../manifest.schema.json) is for editors."
    )
    for name, entry in {"Manifest": whole, **whole["$defs"]}.items():
        rows = [
            (f"`{key}`", _type(of), _default(key, entry), of["description"]) for key, of in entry["properties"].items()
        ]
        yield from (f"## {name}", entry["description"], table(["Key", "Type", "Default", "Meaning"], rows))


def _type(of: Any) -> str:
    if not isinstance(of, dict):
        return "any"
    if "$ref" in of:
        name = of["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if "anyOf" in of:
        return " or ".join(dict.fromkeys(_type(one) for one in of["anyOf"] if one.get("type") != "null"))
    if "enum" in of or "const" in of:
        return ", ".join(f"`{value}`" for value in of.get("enum") or [of["const"]])
    if of.get("type") == "array":
        return f"list of {_type(of.get('items') or of['prefixItems'][0])}"
    if of.get("type") == "object":
        return (
            f"mapping to {_type(next(iter(of.get('patternProperties', {}).values()), of.get('additionalProperties')))}"
        )
    return str(of.get("type", "any"))


def _default(key: str, entry: dict[str, Any]) -> str:
    default = entry["properties"][key].get("default")
    if key in entry.get("required", ()):
        return "required"
    return "" if default is None or isinstance(default, dict | list) else f"`{str(default).lower()}`"


def gpu_memory() -> Iterator[str]:
    known, rows = load(), {}
    for name, baseline in known.baselines.items():
        for pipeline in (pipeline for pipeline in baseline.pipelines if pipeline.dataset != "custom"):
            for step in known.steps(pipeline):
                if memory := step.gpu_memory:
                    is_final = step.name in ("train-final", "make-logits", "predict")
                    title = " ".join([name, *[pipeline.backbone] * is_final])
                    rows[title, pipeline.dataset, step.name] = (memory.gib, memory.recomputed_gib or "")
    yield "# GPU memory"
    yield (
        "Each figure is a step's peak of tensors on one GPU, in GiB, at the default settings with both losses. "
        "**These are estimates, and none was measured on a GPU.** Add 15% and 1 GiB for CUDA's context and for "
        "fragmentation. The manual explains [how a run checks them](../reproducing.md#gpu-memory), and the benchmarks "
        "explain [how they were counted](../../benchmarks/README.md#gpu-memory)."
    )
    lines = ((title, dataset, f"`{step}`", *figures) for (title, dataset, step), figures in rows.items())
    yield table(["Baseline", "Dataset", "Step", "GiB", "With recomputation"], lines)


def files() -> dict[Path, str]:
    pages = {"commands": commands(), "manifest": manifest(), "gpu-memory": gpu_memory()}
    written = {DOCS / f"reference/{name}.md": "\n\n".join([MARK, *parts]) + "\n" for name, parts in pages.items()}
    return written | {DOCS / "manifest.schema.json": schema.text()}


if __name__ == "__main__":
    for path, text in files().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8")
