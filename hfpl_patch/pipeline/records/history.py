"""Finds finished steps by their identity, and says why a step that has run before must run again."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hfpl_patch.core.errors import some
from hfpl_patch.core.files import digest
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets.catalogue import CUSTOM
from hfpl_patch.pipeline.planning.identity import StepCode, without_code
from hfpl_patch.pipeline.planning.plan import Plan
from hfpl_patch.pipeline.records import store
from hfpl_patch.pipeline.records.facts import Run, RunStep, StepRecord
from hfpl_patch.pipeline.records.run_records import files_in, read_for_deciding, read_unless_damaged
from hfpl_patch.revisions import ledger

IN_WORDS = {"unscored": "corrected photos", "imported": "imported files"}  # keys of an identity


@dataclass
class History:
    """The finished steps of a workspace. Those of each name are listed once, when they are first asked for."""

    workspace: Workspace
    _by_name: dict[str, dict[str, list[Path]]] = field(default_factory=dict)
    _runs: dict[str, list[Run]] = field(default_factory=dict)  # by the start of their names

    def __getstate__(self) -> dict[str, object]:
        """A campaign's jobs need not carry the records of runs."""
        return {"workspace": self.workspace, "_by_name": self._by_name, "_runs": {}}

    def alike(self, name: str, identity: dict[str, Any]) -> list[tuple[Path, StepRecord]]:
        """The finished steps that differ from `identity` in their code at most. The latest comes first."""
        wanted = digest(without_code(identity))
        return [pair for pair in self.related(name, identity) if digest(without_code(pair[1].identity)) == wanted]

    def related(self, name: str, identity: dict[str, Any]) -> list[tuple[Path, StepRecord]]:
        """Like `alike`, but the environment and the initial weights may differ too."""
        if name not in self._by_name:
            by_task: dict[str, list[Path]] = {}
            for folder, record in self.finished(name):
                by_task.setdefault(_task(record.identity), []).append(folder)
            self._by_name[name] = by_task
        return _with_records(self._by_name[name].get(_task(identity), []))

    def runs(self, start: str = "") -> list[Run]:
        """The runs whose names start so, as they were when first asked for. The latest comes first."""
        if start not in self._runs:
            found = read_for_deciding(self.workspace.runs, start)
            self._runs[start] = sorted(found, key=lambda run: run.saved, reverse=True)
        return self._runs[start]

    def custom_runs(self) -> Iterator[Run]:
        """The runs on the user's own photos. Each record is read only when the caller goes on to it."""
        files = (file for file in files_in(self.workspace.runs) if f"-{CUSTOM.name}-" in file.name)
        return filter(None, map(read_unless_damaged, files))

    def runs_like(self, plan: Plan) -> list[Run]:
        """The runs that were asked for as this one is, apart from where they stop and what they predict."""
        wanted = replace(plan.request, backbone=plan.pipeline.backbone, until=None, test=False, split="val")
        runs = self.runs(f"{plan.title}-")
        return [run for run in runs if replace(run.request, until=None, test=False, split="val") == wanted]

    def entry_of(self, folder: Path) -> RunStep | None:
        """What the latest run that finished a step in `folder` has noted of it."""
        return next((step for run in self.runs() for step in run.steps if step.is_in(folder)), None)

    def finished(self, name: str) -> list[tuple[Path, StepRecord]]:
        """All finished steps of that name, as they are now. The latest comes first."""
        found = _with_records(store.folders(self.workspace, name))
        return sorted(found, key=lambda pair: (pair[0] / store.RECORD).stat().st_mtime, reverse=True)

    def why_again(self, folder: Path, name: str, identity: dict[str, Any], code: StepCode) -> str | None:
        """Why a step runs although one of its name has run before: how it differs from the most similar."""
        if folder.exists():
            return "its last attempt did not finish"
        wanted, reasons = without_code(identity), []
        for other, record in self.finished(name):
            found = without_code(record.identity)
            keys = [key for key in wanted | found if found.get(key) != wanted.get(key)]
            if keys and isinstance(stored := record.identity.get("code"), dict) and stored["commit"] != code.commit:
                continue  # another baseline's step of the same name
            changes = [f"its {', '.join(IN_WORDS.get(key, key) for key in keys)} changed"] if keys else []
            if code.made(record.identity, other / store.RECORD):
                reasons.append((len(keys), changes))
            else:
                reasons.append((len(keys) + 1, changes + code_changes(record, code)))
        if not reasons:
            return None
        _, fewest = min(reasons, key=lambda reason: reason[0])
        return " and ".join(fewest) or None


def code_changes(earlier: StepRecord, code: StepCode) -> list[str]:
    """In words, how `code` differs from the code that made an earlier step."""
    stored = earlier.identity.get("code")
    if not isinstance(stored, dict):  # release 0.1 kept only a digest
        stored = {"commit": code.commit, "files": {}, "corrections": []}
    changes = []
    if stored["commit"] != code.commit:
        changes.append("the pin changed")
    paths = sorted({path for path, _ in stored["files"].items() ^ code.files.items()})
    if paths:
        changes.append(f"{some(paths)} changed")
    for correction in ledger.load().corrections:
        if correction.name in code.corrections and correction.name not in stored["corrections"]:
            changes.append(f"this release corrects its result ({correction.reason})")
    return changes or ["its code changed"]


def _task(identity: dict[str, Any]) -> str:
    rest = without_code(identity)
    return digest({key: value for key, value in rest.items() if key not in ("environment", "weights")})


def _with_records(folders: list[Path]) -> list[tuple[Path, StepRecord]]:
    return [(folder, record) for folder in folders if (record := store.read_unless_damaged(folder))]
