"""`clean`: frees the intermediates of finished runs. Results and networks stay, and so do scores, records and logs."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path

from hfpl_patch.core.files import exists
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.records import attempts, file_names, run_records, store, written
from hfpl_patch.pipeline.records.facts import StepRecord
from hfpl_patch.pipeline.space import freeing
from hfpl_patch.pipeline.space.folder_use import Usage


@dataclass(frozen=True)
class Verdict:
    """What becomes of one step's folder."""

    stays: str = ""  # what it keeps, or why it keeps all
    outputs: list[str] = field(default_factory=list)  # that go
    files: list[Path] = field(default_factory=list)  # all that goes
    finished: StepRecord | None = None


@dataclass
class Judge:
    usage: Usage
    unfinished_too: bool

    def verdict(self, folder: Path) -> Verdict:
        if exists(folder / store.RUNNING):
            return Verdict("it is running")
        if not exists(folder / store.RECORD):
            return self._of_unfinished(folder)
        finished = store.read_unless_damaged(folder)
        if finished is None:
            return Verdict("its record cannot be read")
        runs = self.usage.of(folder)
        if not runs:
            return Verdict("no run record says what it is")
        for run in (run for run in runs if not run.is_finished):
            if not self.unfinished_too or run_records.state(run, self.usage.workspace).startswith("running"):
                return Verdict(f"{run.name} can go on from it", [], freeing.doomed(folder, finished, []), finished)
        outputs = freeing.freeable(folder, finished, precious_too=all(run.smoke or run.trial for run in runs))
        kept = [name for name in finished.declared if finished.has(name) and name not in outputs]
        return Verdict(", ".join(kept), outputs, freeing.doomed(folder, finished, outputs), finished)

    def _of_unfinished(self, folder: Path) -> Verdict:
        if attempts.can_go_on(folder) and not self.unfinished_too:
            return Verdict("it was interrupted, and can go on")
        if exists(folder / "work" / written.FILE) and not attempts.has_ended(folder):
            return Verdict("it had finished, but has lost its record")
        if not any(exists(folder / name) for name in (file_names.ATTEMPT, file_names.ENDED, file_names.LOG)):
            return Verdict("no step has worked in it")
        return Verdict(files=attempts.leftovers(folder))


@dataclass
class Survey:
    """What `clean` would do."""

    spent: list[Path] = field(default_factory=list)  # step folders that lose outputs
    scratch: dict[Path, list[Path]] = field(default_factory=dict)  # by step folder, of the others: undeclared files
    kept: dict[Path, str] = field(default_factory=dict)  # by step folder: what it keeps, or why it keeps all
    bytes: dict[Path, int] = field(default_factory=dict)  # that would be freed
    unfinished_too: bool = False

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            spent=self.spent + other.spent,
            scratch=self.scratch | other.scratch,
            kept=self.kept | other.kept,
            bytes=self.bytes | other.bytes,
            unfinished_too=self.unfinished_too and other.unfinished_too,
        )

    def sizes(self) -> dict[Path, int]:
        """The bytes that would be freed in each step's folder."""
        return dict(self.bytes)

    def carry_out(self) -> int:
        """Judge each folder once more under its lock, since runs go on meanwhile. Returns the bytes that were freed."""
        folders = [*self.spent, *self.scratch]
        usages = {folder.parent: Usage(Workspace(folder.parent.parent)) for folder in folders}
        freed = 0
        for folder in folders:
            with contextlib.suppress(TimeoutError), store.lock(folder).acquire(timeout=0):
                verdict = Judge(usages[folder.parent], self.unfinished_too).verdict(folder)
                freed += _size(verdict.files)
                if verdict.finished:
                    freeing.free(folder, verdict.finished, verdict.outputs)
                elif verdict.files:
                    freeing.discard(folder)
        return freed


def survey(workspace: Workspace, unfinished_too: bool) -> Survey:
    """Sort the workspace's steps into those that may go and those that stay. Deletes nothing."""
    judge, found = Judge(Usage(workspace), unfinished_too), Survey(unfinished_too=unfinished_too)
    for folder in (folder for folder in store.all_folders(workspace) if exists(folder / "work")):
        verdict = judge.verdict(folder)
        if verdict.stays:
            found.kept[folder] = verdict.stays
        if not verdict.files:
            continue
        found.bytes[folder] = _size(verdict.files)
        if verdict.finished and not verdict.outputs:
            found.scratch[folder] = verdict.files
        else:
            found.spent.append(folder)
    return found


def candidates(workspace: Workspace, unfinished_too: bool) -> list[Path]:
    """The step folders whose outputs may go."""
    return survey(workspace, unfinished_too).spent


def _size(paths: list[Path]) -> int:
    total = 0
    for path in paths:
        with contextlib.suppress(FileNotFoundError):  # a campaign may be freeing too
            total += store.size(path)
    return total
