"""Recognises steps that release 0.1 finished.

That release named a step's code by one digest of the whole checkout, our own files included. first_release.json holds
the hashes of those files as they were then, so that the digest can be worked out again. Run records still name their
code by that digest, so the file also has the series of later repositories, as of release 0.3. No entry ever changes.
"""

import functools
from pathlib import Path

from hfpl_patch.core.files import digest
from hfpl_patch.readers.yaml_files.documents import Model


class Series(Model):
    patches: list[str]  # the SHA-256 of each patch file
    files: dict[str, str | None]  # the blob hash of each patched file


class Release(Model):
    injected: dict[str, str]
    tools: list[str]
    series: dict[str, Series]


@functools.cache
def load() -> Release:
    return Release.model_validate_json(Path(__file__).with_suffix(".json").read_bytes())


def code_digest(commit: str, series: Series, edits: dict[str, str | None]) -> str:
    """What release 0.1 called a checkout of `commit` with this series and these edits."""
    injected = load().injected
    state = {"commit": commit, "series": digest([series.patches, injected]), "files": series.files | injected}
    return digest([state, edits])
