"""Names the parts of a repository or of its patches that a checkout does not get."""

import re
import shlex

from hfpl_patch.core.errors import some
from hfpl_patch.patching.git import special_entries
from hfpl_patch.patching.series import modes_and_links
from hfpl_patch.upstream.checkout import Checkout

SUBMODULE = "160000"


def of(checkout: Checkout) -> list[str]:
    """A warning for each. The bundled repositories need none of theirs."""
    found = [
        f"{patch.name} {change}, which `apply` leaves out. "
        "Steps run their scripts with Python, and get links through `links` in the manifest."
        for patch in checkout.patches
        for change in modes_and_links(patch)
    ]
    state = checkout.state()
    if state is None or checkout.is_bundled:
        return found
    submodules = [path for path, mode in special_entries(checkout.path, state.commit).items() if mode == SUBMODULE]
    if empty := [path for path in submodules if not any((checkout.path / path).glob("*"))]:
        command = shlex.join(["git", "-C", str(checkout.path), "submodule", "update", "--init", "--recursive"])
        found.append(f"the submodule {some(empty)} is empty. If a step needs it, run `{command}`.")
    if pointers := [path for path in checkout.lfs_files() if _is_pointer(checkout, path)]:
        found.append(
            f"{some(pointers)} is only a Git LFS pointer. If a step needs the file, copy it into {checkout.path}."
        )
    return found


def _is_pointer(checkout: Checkout, path: str) -> bool:
    if not (checkout.path / path).is_file():
        return False
    with (checkout.path / path).open("rb") as file:
        return bool(re.match(rb"version https://git-lfs", file.read(64)))
