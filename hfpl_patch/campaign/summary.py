"""What `reproduce` says about a campaign, before it starts or after."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..manifest import Manifest
from ..manifest.model import METRICS, Published
from ..pipeline.plan import Plan
from ..workspace import Workspace
from . import finished, graph, progress, tables
from .finished import Finished
from .tables import Entry

if TYPE_CHECKING:
    from .launch import Launched


def preview(
    manifest: Manifest,
    workspace: Workspace,
    table: str,
    entries: list[Entry],
    plans: list[Plan],
    environment: dict[str, str],
) -> dict[str, Any]:
    steps = graph.build(plans)
    return _describe(manifest, table, entries, steps, finished.recorded(steps, manifest, workspace, environment))


def outcome(table: str, entries: list[Entry], launched: Launched, report: Path | None) -> dict[str, Any]:
    work = launched.work
    now = progress.of(work.workspace, launched.campaign)
    summary = _describe(work.manifest, table, entries, work.graph, finished.verified(work.graph, work.runners))
    for run, stored, (state, step) in zip(summary["runs"], launched.campaign.runs, now.runs(), strict=True):
        run |= {"status": state, "at": step, "record": str(work.workspace.runs / f"{stored['record']}.json")}
    summary["steps"] |= {"submitted": launched.submitted, "kept": launched.kept}
    return summary | {
        "campaign": launched.campaign.name,
        "failures": now.failures(work.workspace),
        "report": report and str(report),
    }


def _describe(
    manifest: Manifest, table: str, entries: list[Entry], steps: graph.Graph, done: Finished
) -> dict[str, Any]:
    todo = steps.remaining(done)
    done = {key: done[key] for key in done.keys() - set(todo)}
    runs = []
    for entry, keys in zip(entries, steps.keys, strict=True):
        last, count = next(reversed(keys)), sum(key in done for key in keys.values())
        scores = done.get(keys[last], {}).get("scores")
        runs.append(
            {
                "label": tables.label(entry.request),
                **dataclasses.asdict(entry.request),
                "status": "finished" if count == len(keys) else "planned",
                "at": "",
                "steps": {"total": len(keys), "finished": count},
                "scores": scores and {**{key: scores[key] for key in METRICS}, "smoke": entry.request.smoke},
                "published": entry.published and _figures(entry.published, last),
            }
        )
    counts = {"total": sum(map(len, steps.keys)), "distinct": len(steps.nodes), "finished": len(done)}
    return {
        "table": table,
        "about": [". ".join(filter(None, [t.title, t.note])) for t in tables.named(manifest, table)],
        "smoke": entries[0].request.smoke,
        "runs": runs,
        "steps": {**counts, "remaining": len(todo)},
        "disk_gb": round(steps.disk_gb(todo), 1),
    }


def _figures(published: Published, step: str) -> dict[str, float | None]:
    return dict(zip(METRICS, published.of(step), strict=True))
