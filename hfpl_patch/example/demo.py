"""The demo: the example baseline with and without the losses, in a workspace of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hfpl_patch.api import Project
from hfpl_patch.core.errors import UserError, unknown
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets.catalogue import CUSTOM
from hfpl_patch.example import project, shapes
from hfpl_patch.manifest import load
from hfpl_patch.pipeline.events import Listener
from hfpl_patch.pipeline.machine import Machine
from hfpl_patch.pipeline.planning.settings import Request
from hfpl_patch.report import groups, page, tables

BACKBONES = ("none", "efficientnet", "dinov2")
MACHINE = Machine(runtime="local", gpus="none", check_disk=False)


@dataclass(frozen=True)
class Outcome:
    tables: list[tables.Table]
    page: Path


def run(
    workspace: Workspace,
    *,
    data: Path | None,
    losses: Sequence[str],
    seeds: Sequence[int],
    overrides: dict[str, str],
    output: Path | None,
    on_event: Listener,
) -> Outcome:
    """Train each variant for each seed, and report. Without `data`, the images are generated.

    The small network of the example learns those from nothing. Real photos get `lite`, unless `backbone` is "none".
    """
    workspace.require_writable()
    own, settings = workspace.demo, dict(overrides)
    backbone = settings.pop("backbone", "efficientnet" if data else "none")
    if backbone not in BACKBONES:
        raise UserError("--set backbone: " + unknown("value", backbone, BACKBONES))
    if data is None:
        data = own.datasets / "marks"
        shapes.generate(data)
    if backbone == "none":
        runner, request = (
            Project(own, project.create(own.root)),
            Request("example", dataset=CUSTOM.name, overrides=settings),
        )
    else:
        runner, request = Project(own, load()), Request("lite", CUSTOM.name, backbone, overrides=settings)
    for seed in seeds:
        for variant in losses:
            runner.run(replace(request, losses=variant, seed=seed), data=data, machine=MACHINE, on_event=on_event)
    found = groups.collect(own, manifest=None)
    return Outcome(tables=tables.build(found), page=page.write(found, output or own.report))
