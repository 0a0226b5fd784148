"""What the manifest needs of a repository. A patch can merge cleanly into code that no longer has it."""

import ast
import posixpath
import re
import warnings
from collections.abc import Callable, Iterator

from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.model import Step
from hfpl_patch.manifest.placeholders import used_by

Reader = Callable[[str], bytes | None]


def missing(manifest: Manifest, name: str, paths: set[str], read: Reader, read_at_pin: Reader) -> list[str]:
    """`paths` are the files of the patched repository, and the readers give their content there and at the pin."""
    repository = manifest.repositories[name]
    steps = [step for stage in manifest.stages.values() for step in stage.steps if step.repository == name]
    wanted = {path: f"the step {step.name} uses it" for step in steps for path in _files_of(step)}
    for lists in (lists for lists in manifest.lists.values() if lists.repository == name):
        wanted |= dict.fromkeys(filter(None, [*lists.splits.values(), lists.labels, lists.test]), "it lists images")
    wanted |= dict.fromkeys(repository.requires, "the manifest requires it")
    present = paths | {path[: slash.start()] for path in paths for slash in re.finditer("/", path)} | {"."}
    problems = [f"{path} is missing: {why}." for path, why in wanted.items() if posixpath.normpath(path) not in present]
    for path, names in repository.requires.items():
        if path in paths:
            absent = (name for name in names if not _has(path, read(path) or b"", name))
            problems += [f"{path} does not define {name}, which the manifest requires." for name in absent]
    for step in steps:
        script = next((path for path in _files_of(step) if path in paths and path.endswith(".py")), None)
        if script and (now := read(script) or b"") != (then := read_at_pin(script) or b""):
            gone = set(re.findall(r"--[\w-]+", step.run or "")) & set(_names(then)) - set(_names(now))
            problems += [f"{script} no longer takes {flag}, which {step.name} passes." for flag in sorted(gone)]
    return list(dict.fromkeys(problems))


def syntax_error(path: str, content: bytes) -> str | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            compile(content, path, "exec", dont_inherit=True)
    except (SyntaxError, ValueError) as error:
        line, why = getattr(error, "lineno", 1), getattr(error, "msg", error)
        return f"{path}, line {line}, does not compile once patched: {why}"
    return None


def _files_of(step: Step) -> list[str]:
    return [argument for kind, argument in used_by(step) if kind == "repo" and argument]


def _has(path: str, content: bytes, name: str) -> bool:
    return name in _names(content) if path.endswith(".py") else name.encode() in content


def _names(content: bytes) -> Iterator[str]:
    """What Python code defines, and its strings. A comment or a mere use does not count."""
    if syntax_error("", content):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tree = ast.parse(content)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.id if isinstance(node, ast.Name) else node.attr
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
