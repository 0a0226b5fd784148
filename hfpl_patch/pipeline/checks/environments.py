"""Makes sure that each repository's steps will find the packages that it names."""

import re
from collections.abc import Iterable

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import BUNDLED
from hfpl_patch.manifest import Manifest
from hfpl_patch.runtimes.base import Runtime, Sink, ask

MISSING = """
import importlib.util, sys
print("missing:", *(name for name in sys.argv[1:] if not importlib.util.find_spec(name.partition(".")[0])))
"""


def common_modules(manifest: Manifest, names: Iterable[str]) -> list[str]:
    """What those of the repositories import that have no packages of their own."""
    repositories = [manifest.repositories[name] for name in names]
    return sorted({module for entry in repositories if not entry.packages for module in entry.modules})


def with_own_packages(manifest: Manifest, names: Iterable[str], runtime: Runtime) -> dict[str, Runtime]:
    """The runtime of each of the repositories that has some."""
    pins = {name: tuple(manifest.repositories[name].packages) for name in sorted(names)}
    return {name: runtime.with_packages(packages) for name, packages in pins.items() if packages}


def prepare_own(manifest: Manifest, names: set[str], runtime: Runtime, sink: Sink) -> None:
    """Build the images on top of ours, and look into each image for the modules of the user's repositories."""
    own = with_own_packages(manifest, names, runtime)
    for name in sorted(names):
        modules = manifest.repositories[name].modules
        if name in own:
            own[name].prepare(modules, sink)
        is_ours = manifest.origin(manifest.origin(name).base or name).file.parent == BUNDLED
        if modules and runtime.name != "local" and not is_ours:
            _require_modules(own.get(name, runtime), name, modules)


def _require_modules(runtime: Runtime, repository: str, modules: list[str]) -> None:
    answer = re.search(r"missing: (.+)", ask(runtime, MISSING, *modules))
    if answer:
        raise UserError(
            f"the image lacks {', '.join(answer[1].split())}, which {repository} imports. "
            "List the package under its `packages` in the manifest, as NAME==VERSION."
        )
