"""The code in a checkout, reduced to what can decide a step's result."""

import copy
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from hfpl_patch.patching.git import file_blob_hash
from hfpl_patch.revisions import first_release
from hfpl_patch.revisions.first_release import Series
from hfpl_patch.upstream.usage import Mentions, used_files

Blobs = dict[str, str | None]  # by path; None: the file is gone


@dataclass
class Code:
    """A checkout as it was at one moment."""

    folder: Path
    commit: str
    changed: Blobs  # tracked and patched files that differ from the pin with our declared files on top
    added: list[str]  # files that neither the pin nor a patch has
    known: dict[str, bool]  # all other files -> whether it is ours or a bundled repository's, and unedited
    edits: Blobs  # as `Checkout.edits` gives them
    first_series: list[Series]  # the series of release 0.1 that give the same results as the applied one
    _used: dict[tuple[str, ...], Blobs] = field(default_factory=dict, repr=False, compare=False)

    def files(self, command: tuple[str, ...]) -> Blobs:
        """The files that set this code apart, for a step whose arguments, links and settings are `command`."""
        return self.changed | self.used(command)

    def used(self, command: tuple[str, ...]) -> Blobs:
        """The added files that a step could use."""
        if not self.added:
            return {}
        if command not in self._used:
            mentions = copy.deepcopy(self._mentions)
            for text in command:
                mentions.add_command(text)
            paths = used_files(self.folder, self.added, mentions)
            self._used[command] = {path: file_blob_hash(self.folder / path) for path in paths}
        return self._used[command]

    def first_release_digests(self, command: tuple[str, ...]) -> list[str]:
        """What release 0.1 called this code: without the files that the step does not use, and then with them."""
        used = self.used(command)
        needed = {path: blob for path, blob in self.edits.items() if path in self.known or path in used}
        return [
            first_release.code_digest(self.commit, series, edits)
            for series in self.first_series
            for edits in (needed, self.edits)
        ]

    @cached_property
    def _mentions(self) -> Mentions:
        mentions = Mentions()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # parsing old code warns of its escapes
            for path, is_stock in self.known.items():
                # Stock code cannot know a user's files by name, though one may replace a module that it imports.
                mentions.add_file(self.folder, path, imports_only=is_stock)
        return mentions
