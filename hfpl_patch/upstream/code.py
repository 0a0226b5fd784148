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
    base: str | None = None  # for a variant: the repository that it copies
    scripts: list[str] = field(default_factory=list)  # for a variant: those that its steps start
    _unreached: dict[tuple[str, ...], set[str]] = field(default_factory=dict, repr=False, compare=False)

    def files(self, command: tuple[str, ...]) -> Blobs:
        """The files that set this code apart, for a step whose arguments, links and settings are `command`."""
        unreached = self._out_of_reach(command) if self.base and self.changed else set()
        return {path: blob for path, blob in self.changed.items() if path not in unreached} | self.used(command)

    def _out_of_reach(self, command: tuple[str, ...]) -> set[str]:
        """The files of a variant that cannot matter to a step, which is then shared with the baseline.

        Only the scripts of other steps, our losses and our hooks can be ruled out, and only if nothing else names
        them. Any other file counts for every step, because code may put the name of a module together at run time.
        """
        if command not in self._unreached:
            ours = {path for path in self.known if path.startswith(("hfpl/losses/", "hfpl/hooks/"))}
            doubtful = {path for path in self.known if path in self.scripts or path.endswith(".sh")}
            mentions = Mentions()
            for text in command:
                mentions.add_command(text)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                for path in {*self.known, *self.used(command)} - doubtful:
                    if path in self.changed or not path.startswith("hfpl/"):
                        mentions.add_file(self.folder, path, imports_only=path in ours)
                unreached = doubtful - set(used_files(self.folder, doubtful, mentions))
            # Every step loads `compat`, which imports neither of the two unless it has been changed.
            uses_ours = "hfpl" in mentions.modules or any(path.startswith("hfpl/compat/") for path in self.changed)
            self._unreached[command] = unreached | {"hfpl/README.md"} | (set() if uses_ours else ours)
        return self._unreached[command]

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
