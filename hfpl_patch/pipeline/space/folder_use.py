"""Which runs use each step's folder, kept current for those who delete."""

from dataclasses import dataclass, field
from pathlib import Path

from hfpl_patch.core.workspace import Workspace
from hfpl_patch.pipeline.records import run_records
from hfpl_patch.pipeline.records.facts import Run


@dataclass
class Usage:
    """Each question looks at the records' times again, and reads those that have changed."""

    workspace: Workspace
    ignored: frozenset[str] = frozenset()  # the names of runs
    _runs: dict[Path, tuple[tuple[int, ...], Run | None, set[str]]] = field(default_factory=dict)  # with their folders

    def of(self, folder: Path) -> list[Run]:
        """The runs that have a step in that folder, finished or not."""
        found = []
        for file in (file for file in run_records.files_in(self.workspace.runs) if file.stem not in self.ignored):
            try:
                facts = file.stat()
            except FileNotFoundError:
                continue
            stamp = (facts.st_ino, facts.st_size, facts.st_mtime_ns)
            if file not in self._runs or self._runs[file][0] != stamp:
                run = run_records.read_unless_damaged(file)
                steps = run.steps if run else []
                self._runs[file] = (
                    stamp,
                    run,
                    {f.name for step in steps for f in run_records.folders_of(step, self.workspace)},
                )
            _, run, folders = self._runs[file]
            if run and folder.name in folders:
                found.append(run)
        return found
