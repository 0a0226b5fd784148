"""Moves a repository's pin: the manifest and the patches together, or nothing."""

import tempfile
from collections.abc import Collection
from pathlib import Path

from hfpl_patch.core.errors import UserError, raise_all, unknown
from hfpl_patch.core.files import write_together
from hfpl_patch.manifest import Manifest, editing
from hfpl_patch.patching import lines, writing
from hfpl_patch.upstream.check import Checked, examine


def move(
    manifest: Manifest, name: str, ref: str, url: str | None = None, without: Collection[str] = ()
) -> tuple[Checked, dict[Path, bytes | None]]:
    """Returns the replay, and the patches that changed. One that leaves the series, as upstream has it now, is None."""
    if base := manifest.origin(name).base:
        raise UserError(f"{name} belongs to a variant, and follows the pin of {base}.")
    patches, insertion_only = manifest.patch_files(name), manifest.origin(name).insertion_only
    names = manifest.repositories[name].patches
    raise_all([unknown("patch", patch, names) for patch in without if patch not in names])
    with tempfile.TemporaryDirectory() as scratch:
        checked = examine(Path(scratch), manifest, name, ref, url, without)
        for patch, before, after in zip(patches, checked.at_commit, checked.at_commit[1:], strict=False):
            checked.problems += [
                f"{patch.name} would have to alter {path}, line {line}, but may only insert."
                for path in before
                if insertion_only and (line := lines.first_lost(before[path], after[path]))
            ]
        if checked.problems:
            stuck = [f"--without {outcome.patch}" for outcome in checked.patches if outcome.conflicts]
            cure = f" To redo what conflicts by hand, add {' '.join(stuck)}." if stuck else ""
            raise UserError(
                "\n- ".join([f"{name} cannot move to {ref}. Nothing was changed.{cure}", *checked.problems])
            )
        diffs = writing.rewritten(Path(scratch), patches, checked.at_pin, checked.at_commit, insertion_only)
    values = {
        "commit": checked.commit,
        "url": url or manifest.repositories[name].url,
        "patches": [patch.name for patch in patches if diffs.get(patch, b"") is not None],
    }
    writes = {patch: writing.with_reason(patch, diff, None) for patch, diff in diffs.items() if diff}
    write_together(writes | editing.edited(manifest, {name: values}))
    return checked, diffs
