"""The record of one run: what `run --json` prints, and what stays in the workspace."""

from __future__ import annotations

import dataclasses
from datetime import datetime, timezone
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import __version__
from ..files import digest, file_digest, read_record, write_record
from ..workspace import Workspace
from . import store
from .settings import Request

if TYPE_CHECKING:
    from .plan import Plan
    from .runner import Runner

RUN_VERSION = 1


def describe(plan: Plan, runner: Runner | None = None, failed: str | None = None) -> dict[str, Any]:
    results = runner.results if runner else {}
    steps = []
    for step in plan.steps:
        entry: dict[str, Any] = {"name": step.name, "status": "failed" if step.name == failed else "planned"}
        if step.arguments:
            entry |= {"command": ["python", *step.arguments], "settings": step.hooks}
        if result := results.get(step.name):
            kept = {key: value for key, value in result.record.items() if key not in ("identity", "version")}
            outputs = {name: str(result.folder / "work" / out.path) for name, out in step.outputs.items()}
            entry |= {**kept, "status": "cached" if result.cached else "done", "outputs": outputs}
            entry["folder"] = str(result.folder)
        if "scores" in entry:
            entry["scores"] = {**entry["scores"], "smoke": plan.request.smoke}
        steps.append(entry)
    return {
        **dataclasses.asdict(plan.request),
        "backbone": plan.pipeline.backbone,
        "class_names": plan.pipeline.class_names,
        "settings": {key: dataclasses.asdict(setting) for key, setting in plan.settings.items()},
        "steps": steps,
        "scores": steps[-1].get("scores") if steps[-1]["name"] == "score-final" else None,
        **(_provenance(runner) if runner else {}),
    }


def _provenance(runner: Runner) -> dict[str, Any]:
    repositories = {
        name: {
            "commit": checkout.repository.commit,
            "patches": {patch.name: file_digest(patch) for patch in checkout.patches},
            "code": runner.code[name],
        }
        for name, checkout in runner.checkouts.items()
    }
    environment = {"runtime": runner.runtime.name, **runner.environment}
    return {
        "hfpl_patch": __version__,
        "environment": environment,
        "repositories": repositories,
        "data": runner.dataset.identities,
        "images": {split: len(ids) for split, ids in runner.dataset.splits.items()},
    }


def save(folder: Path, run: dict[str, Any]) -> Path:
    """A repeated run replaces its own record, and no other."""
    name = "-".join(str(run[key]) for key in ("baseline", "dataset", "backbone", "losses", "seed"))
    identity = digest({key: value for key, value in run.items() if key not in ("steps", "scores")})
    path = folder / f"{request(run).prefix}{name}-{identity[:8]}.json"
    write_record(path, RUN_VERSION, {**run, "saved": datetime.now(timezone.utc).isoformat()})
    return path


def read_all(folder: Path) -> list[dict[str, Any]]:
    return [{**(read_record(path, RUN_VERSION) or {}), "name": path.stem} for path in sorted(folder.glob("*.json"))]


def request(run: dict[str, Any]) -> Request:
    """What was asked for. A key that an older record lacks has its default."""
    return Request(**{field.name: run[field.name] for field in dataclasses.fields(Request) if field.name in run})


def is_finished(run: dict[str, Any]) -> bool:
    """A run that --until stopped is not: its outputs are there to go on from."""
    return run["until"] is None and all(step["status"] in ("done", "cached") for step in run["steps"])


def state(run: dict[str, Any], workspace: Workspace) -> str:
    step = next((step for step in run["steps"] if step["status"] in ("failed", "planned")), None)
    if step is None:
        return "finished" if is_finished(run) else f"stopped after {run['until']}"
    if step["status"] == "failed":
        return f"failed at {step['name']}"
    is_running = any(workspace.steps.glob(f"{step['name']}-{'?' * 12}/{store.RUNNING}"))
    return f"{'running' if is_running else 'interrupted at'} {step['name']}"
