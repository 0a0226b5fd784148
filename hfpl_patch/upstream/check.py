"""Does each series still apply to a pristine copy of its pin?"""

import ast
import tempfile
import warnings
from pathlib import Path

from ..errors import UserError
from ..manifest import Manifest
from . import fetch
from .series import patched_files, quoted_upstream


def check(manifest: Manifest, name: str) -> list[str]:
    """Every problem of one repository. Always fetches, so an unreachable repository is a problem too."""
    repository, patches = manifest.repositories[name], manifest.patch_files(name)
    problems = []
    with tempfile.TemporaryDirectory() as scratch:
        try:
            problems += [problem for patch in patches for problem in quoted_upstream(patch)]
            fetch.create(Path(scratch), repository)
            files = patched_files(Path(scratch), repository.commit, patches)
        except UserError as error:
            return [*problems, *error.problems]
    for path, content in files.items():
        if content is not None and path.endswith(".py"):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    compile(ast.parse(content, path), path, "exec", dont_inherit=True)
            except SyntaxError as error:
                problems.append(f"{path}, line {error.lineno}, does not compile once patched: {error.msg}")
    return problems
