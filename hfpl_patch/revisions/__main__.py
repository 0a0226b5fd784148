"""Declare a change to the injected code, the adapters, the scorer, lite's scripts or a bundled patch."""

import argparse

import yaml

from hfpl_patch.manifest import Manifest, load
from hfpl_patch.patching.git import blob_hash
from hfpl_patch.patching.series import injected_files, overlay_blobs, stated_results
from hfpl_patch.revisions import ledger
from hfpl_patch.revisions.ledger import Correction, Ledger, Patched

HEADER = "# Written by `python -m hfpl_patch.revisions`; docs/architecture.md says when to run it.\n"


def current(manifest: Manifest, corrections: list[Correction]) -> Ledger:
    """The ledger that describes the files as they are now."""
    return Ledger(
        version=1,
        corrections=corrections,
        injected={path: blob_hash(content) for path, content in injected_files().items()},
        tools=ledger.tool_files(),
        patched={
            name: Patched(
                commit=repository.commit,
                files=overlay_blobs(repository.overlay) | stated_results(manifest.patch_files(name)),
            )
            for name, repository in manifest.repositories.items()
        },
    )


def undeclared(manifest: Manifest) -> list[str]:
    """The files that have changed since the last declaration."""
    return list(ledger.differences(_by_path(ledger.load()), _by_path(current(manifest, corrections=[]))))


def _by_path(content: Ledger) -> dict[str, str]:
    patched = {f"{name}/{path}": blob for name, entry in content.patched.items() for path, blob in entry.files.items()}
    return content.injected | content.tools | patched


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m hfpl_patch.revisions", description=__doc__)
    verdicts = parser.add_subparsers(dest="verdict", required=True)
    verdicts.add_parser("keep", help="every finished step has the result that it would get now")
    correct = verdicts.add_parser("correct", help="some finished steps are wrong, and must run again")
    correct.add_argument("name", help="short, and never changed afterwards")
    correct.add_argument("--reason", required=True, help="what users are told")
    correct.add_argument("--repository", action="append", default=[], help="default: all")
    correct.add_argument("--step", action="append", default=[], help="default: all")
    arguments = parser.parse_args()

    manifest, corrections = load(), list(ledger.load().corrections)
    if arguments.verdict == "correct":
        correction = Correction(
            name=arguments.name, reason=arguments.reason, repositories=arguments.repository, steps=arguments.step
        )
        steps = [step for stage in manifest.stages.values() for step in stage.steps]
        if correction.name in (earlier.name for earlier in corrections):
            parser.error(f"there already is a correction named {correction.name}")
        if not any(correction.applies_to(step.repository, step.name) for step in steps):
            parser.error("no bundled step has this repository and name")
        corrections.append(correction)
    for path in undeclared(manifest):
        print(f"{arguments.verdict}: {path}")
    ledger.FILE.write_text(HEADER + yaml.safe_dump(current(manifest, corrections).model_dump(), sort_keys=False))


if __name__ == "__main__":
    main()
