"""Prints the modules of the `hfpl_patch` on the path, with the names that they define and the parameters of those."""

import ast
import importlib
import inspect
import json
from pathlib import Path

import hfpl_patch

ROOT = Path(hfpl_patch.__file__).parent


def defined_in(file):
    for node in ast.parse(file.read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names = (name for target in targets for name in ast.walk(target) if isinstance(name, ast.Name))
            yield from (name.id for name in names if isinstance(name.ctx, ast.Store))
        elif isinstance(node, ast.ImportFrom) and node.level:
            is_offered = file.stem == "__init__" and file.parent.name != "cli"
            yield from (name.asname or name.name for name in node.names if is_offered or name.asname == name.name)


def parameters(value):
    """Each with its kind, and whether it must be given. None for what is not ours to call."""
    is_ours = getattr(value, "__module__", "").startswith("hfpl_patch")
    if not is_ours or not (inspect.isfunction(value) or (inspect.isclass(value) and type(value).__module__ != "enum")):
        return None
    try:
        found = inspect.signature(value).parameters.values()
    except ValueError:  # a subclass of a built-in type
        return None
    return [[each.name, each.kind.name, each.default is each.empty] for each in found]


def names_of(module, file):
    for name in (name for name in defined_in(file) if not name.startswith("_")):
        value = getattr(module, name)
        yield name, parameters(value)
        if inspect.isclass(value) and value.__module__ == module.__name__:
            for member, content in vars(value).items():
                if not member.startswith(("_", "model_")) and (callable(content) or isinstance(content, property)):
                    yield f"{name}.{member}", parameters(content) if inspect.isfunction(content) else None


if __name__ == "__main__":
    modules = {}
    for file in sorted(ROOT.rglob("*.py")):
        parts = file.relative_to(ROOT.parent).with_suffix("").parts
        if not {"source", "modes", "scripts", "site", "__main__"} & set(parts):  # scripts
            name = ".".join(parts).removesuffix(".__init__")
            modules[name] = dict(names_of(importlib.import_module(name), file))
    print(json.dumps(modules))
