"""What the manifest needs of a repository. A patch can merge cleanly into code that no longer has it."""

import ast
import posixpath
import re
import warnings
from collections.abc import Callable, Iterator

from hfpl_patch.core.errors import unknown
from hfpl_patch.manifest import Manifest
from hfpl_patch.manifest.model import Step
from hfpl_patch.manifest.placeholders import used_by

Reader = Callable[[str], bytes | None]
# Signs that a parser takes flags which its code does not spell out, such as a library's or computed ones.
OPEN_ENDED = re.compile(
    rb"""parse_known_args|REMAINDER|BooleanOptionalAction|add_\w*args\(|argument_parser\("""
    rb"""|add_argument\(\s*(?!["']-*[\w-]*\w["']\s*[,)]|\s)"""
)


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
        if script is None:
            continue
        passed = {*re.findall(r"(?<!\S)--[\w-]+", step.run or ""), *filter(None, (o.flag for o in step.options))}
        now, then = read(script) or b"", read_at_pin(script) or b""
        gone = passed & set(_names(then)) - set(_names(now)) if now != then else set()
        problems += [f"{script} no longer takes {flag}, which {step.name} passes." for flag in sorted(gone)]
        is_started = (step.run or "").lstrip().startswith(f"{{repo:{script}}}")
        if is_started and passed and (flags := _flags_of(script, paths, read)):
            # argparse also takes the start of a flag.
            wrong = [flag for flag in sorted(passed - gone) if not any(known.startswith(flag) for known in flags)]
            problems += [f"{step.name} passes {script} an " + unknown("flag", flag, flags) for flag in wrong]
    return list(dict.fromkeys(problems))


def _flags_of(script: str, paths: set[str], read: Reader) -> set[str]:
    """The flags that a script and the modules that it imports spell out. Empty if it may accept others too."""
    content = read(script) or b""
    if b"add_argument(" not in content or syntax_error(script, content):
        return set()
    imports = re.findall(r"(?m)^\s*(?:from|import) .*", content.decode(errors="replace"))
    words = set(re.findall(r"\w+", " ".join(imports)))
    imported = [path for path in sorted(paths) if path.endswith(".py") and _module_name(path) in words]
    contents = [content, *(each for each in map(read, imported) if each and b"add_argument(" in each)]
    if any(OPEN_ENDED.search(each) for each in contents):
        return set()
    return {name for each in contents for name in _names(each) if name.startswith("--")}


def _module_name(path: str) -> str:
    return posixpath.basename(path.removesuffix("/__init__.py")).removesuffix(".py")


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
